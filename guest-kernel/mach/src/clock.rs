//! The time of day.
//!
//! Times are in nanoseconds. `now` is always the machine's time since boot.

pub(crate) const MICROSECOND: u64 = 1000;
pub(crate) const MILLISECOND: u64 = 1000 * MICROSECOND;
pub(crate) const SECOND: u64 = 1000 * MILLISECOND;

/// A span, or a time of day as the span since 1970. Wide enough for any that a task can give.
#[derive(Clone, Copy, Default)]
pub(crate) struct Time(pub(crate) i128);

impl From<u64> for Time {
    fn from(nanoseconds: u64) -> Time {
        Time(nanoseconds.into())
    }
}

#[allow(clippy::cast_possible_truncation, reason = "as in C, seconds wrap and padding is ignored")]
impl Time {
    /// From a `time_value64_t`.
    pub(crate) fn from_precise([seconds, nanoseconds]: [i64; 2]) -> Time {
        Time(i128::from(seconds) * i128::from(SECOND) + i128::from(nanoseconds))
    }

    /// As a `time_value64_t`.
    pub(crate) fn precise(self) -> [i64; 2] {
        [(self.0 / i128::from(SECOND)) as i64, (self.0 % i128::from(SECOND)) as i64]
    }

    /// A `time_value_t` as a `time_value64_t`.
    pub(crate) fn refine([seconds, microseconds]: [i64; 2]) -> [i64; 2] {
        [seconds, i64::from(microseconds as i32) * MICROSECOND.cast_signed()]
    }

    /// As a `time_value_t`.
    pub(crate) fn coarse(self) -> [i64; 2] {
        let [seconds, nanoseconds] = self.precise();
        [seconds, nanoseconds / MICROSECOND.cast_signed()]
    }
}

pub(crate) struct Clock {
    /// The time of day at boot, without the adjustment that is under way.
    boot: i128,
    /// The whole of that adjustment, and when it began.
    adjustment: (i128, u64),
}

impl Clock {
    pub(crate) fn new(time_of_day: u64) -> Self {
        Clock { boot: time_of_day.into(), adjustment: (0, 0) }
    }

    /// How much of the adjustment has been made: half a millisecond each second, and ten times that
    /// for one of more than a second.
    fn adjusted(&self, now: u64) -> i128 {
        let (total, start) = self.adjustment;
        let slowness = if total.unsigned_abs() > SECOND.into() { 200 } else { 2000 };
        let most = i128::from(now.saturating_sub(start) / slowness);
        total.clamp(-most, most)
    }

    /// The time of day at `moment` since boot, by the clock as it is set now.
    pub(crate) fn time_at(&self, moment: u64) -> Time {
        Time(self.boot + self.adjusted(moment) + i128::from(moment))
    }

    pub(crate) fn set(&mut self, now: u64, time: Time) {
        self.boot += time.0 - self.time_at(now).0;
    }

    /// Returns what is left of the adjustment under way, and replaces it if another is given.
    pub(crate) fn adjust(&mut self, now: u64, adjustment: Option<Time>) -> Time {
        let made = self.adjusted(now);
        let left = Time(self.adjustment.0 - made);
        if let Some(Time(total)) = adjustment {
            self.boot += made;
            self.adjustment = (total, now);
        }
        left
    }
}
