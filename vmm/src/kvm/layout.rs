//! Where the boot plan, the heap and the pages lie among the guest's physical addresses.
//!
//! They follow the kernel's image in that order. Whatever would touch the hole below 4 GiB moves
//! above it, with all that follows.

use std::ops::Range;

use machvm_abi::PAGE_SIZE;
use machvm_abi::hypercall::Area;
use machvm_abi::hypercall::layout::LARGE_PAGE;

use super::Error;

const MEBIBYTE: u64 = 1 << 20;
pub(super) const GIBIBYTE: u64 = 1 << 30;

/// No memory may be here. KVM takes the APIC's page for a device even in a machine without one,
/// and on Intel processors it keeps pages of its own at the two addresses below.
pub(super) const HOLE: Range<u64> = 0xfe00_0000..4 * GIBIBYTE;
/// One page.
pub(super) const IDENTITY_MAP: u64 = 0xfffb_c000;
/// Three pages.
pub(super) const REAL_MODE_TSS: usize = 0xfffb_d000;

/// What each area has at boot, and the least that it grows by.
const STEP: u64 = 8 * MEBIBYTE;

/// The heap's addresses are this many times the guest's memory, and a little more: the kernel
/// counts only live bytes, and answers the host even when its memory is used up.
const HEAP_FACTOR: u64 = 3;
const HEAP_EXTRA: u64 = 64 * MEBIBYTE;

#[derive(Debug)]
pub(super) struct Layout {
    pub(super) plan: Range<u64>,
    pub(super) heap: Area,
    pub(super) pages: Area,
    /// Where the addresses in use below the hole end: a multiple of a large page.
    pub(super) low_end: u64,
}

impl Layout {
    /// For a guest with `size` bytes, on a host that gives it the addresses below `limit`.
    pub(super) fn new(plan: Range<u64>, size: u64, limit: u64) -> Result<Self, Error> {
        if plan.end > HOLE.start {
            return Err(Error::ProgramsTooLarge);
        }
        let fixed = HOLE.end + HEAP_EXTRA + 2 * STEP;
        let most = limit.saturating_sub(fixed) / (HEAP_FACTOR + 1);
        if size > most {
            return Err(Error::TooMuchMemory { most: most / GIBIBYTE });
        }
        let heap = area(plan.end.next_multiple_of(PAGE_SIZE), HEAP_FACTOR * size + HEAP_EXTRA);
        // The extra step is for the kernel's spare page tables, and its partly used large pages.
        let pages = area(heap.end, size + STEP);
        let low = [pages.end, heap.end].into_iter().find(|&end| end <= HOLE.start);
        let low_end = low.unwrap_or(plan.end.next_multiple_of(LARGE_PAGE));
        Ok(Self { plan, heap, pages, low_end })
    }

    /// The addresses in use above the hole.
    fn high(&self) -> Range<u64> {
        HOLE.end..self.pages.end.max(HOLE.end)
    }

    /// The bytes of the host's addresses that stand behind the guest's.
    pub(super) fn span(&self) -> u64 {
        self.low_end + (self.high().end - HOLE.end)
    }

    /// Where `range` lies in those bytes, if it is all on one side of the hole. An address keeps
    /// its place in a large page.
    pub(super) fn offset(&self, range: &Range<u64>) -> Option<u64> {
        if range.start > range.end {
            None
        } else if range.end <= self.low_end {
            Some(range.start)
        } else if HOLE.end <= range.start && range.end <= self.high().end {
            Some(range.start - HOLE.end + self.low_end)
        } else {
            None
        }
    }

    /// Extends the area that `end` is in, and returns its new part. Doubling bounds the number of
    /// KVM's slots.
    pub(super) fn grow(&mut self, end: u64) -> Option<Range<u64>> {
        let area = [&mut self.heap, &mut self.pages].into_iter().find(|area| end <= area.end)?;
        let old = area.backed;
        if end > old {
            let doubled = old + (old - area.start);
            area.backed = end.max(doubled).next_multiple_of(LARGE_PAGE).min(area.end);
        }
        Some(old..area.backed)
    }
}

/// An area of `size` bytes at `start`, or above the hole.
fn area(start: u64, size: u64) -> Area {
    let start = if start + size > HOLE.start { start.max(HOLE.end) } else { start };
    let boundary = |offset: u64| (start + offset).next_multiple_of(LARGE_PAGE);
    Area { start, backed: boundary(STEP), end: boundary(size) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn at_every_size_the_areas_are_whole_apart_and_clear_of_the_hole() {
        let plans =
            [0x30_1234, 0x40_0000, 700 * MEBIBYTE + 1, HOLE.start].map(|end| 0x2a_0000..end);
        for (plan, limit) in plans.iter().flat_map(|plan| [(plan, 1 << 36), (plan, 1 << 39)]) {
            let mut size = 4 * MEBIBYTE;
            while let Ok(layout) = Layout::new(plan.clone(), size, limit) {
                let Layout { heap, pages, .. } = layout;
                assert!(plan.end <= heap.start && heap.end <= pages.start && pages.end <= limit);
                assert!(heap.end - heap.start > 3 * size && pages.end - pages.start > size);
                let mut next_offset = 0;
                for range in [plan.clone(), heap.start..heap.end, pages.start..pages.end] {
                    assert!(range.end <= 0xfec0_0000 || range.start >= 1 << 32, "{layout:x?}");
                    let offset = layout.offset(&range).unwrap();
                    assert!(offset >= next_offset, "{layout:x?}");
                    assert_eq!(offset % LARGE_PAGE, range.start % LARGE_PAGE);
                    next_offset = offset + (range.end - range.start);
                }
                assert_eq!(next_offset, layout.span());
                assert_eq!(layout.offset(&(0xfee0_0000..0xfee0_1000)), None);
                size += if size < 5 * GIBIBYTE { MEBIBYTE - PAGE_SIZE } else { 61 * MEBIBYTE };
            }
            assert!(size > (limit - 5 * GIBIBYTE) / 4, "{size} is refused");
        }
    }

    #[test]
    fn what_cannot_be_addressed_is_refused() {
        let refusal = |end, size| Layout::new(0..end, size, 1 << 36).unwrap_err().to_string();
        assert!(refusal(STEP, u64::MAX).contains("at most 14 GiB"));
        assert!(refusal(HOLE.end, STEP).contains("programs"));
    }

    #[test]
    fn an_area_takes_few_slots_however_it_is_asked_and_never_passes_its_end() {
        let mut layout = Layout::new(0..0x30_1000, 64 * GIBIBYTE - STEP, 1 << 39).unwrap();
        let mut slots = 0;
        while layout.pages.backed < layout.pages.end {
            let old = layout.pages.backed;
            assert!(layout.grow(old).unwrap().is_empty());
            assert_eq!(layout.grow(old + 1).unwrap().start, old);
            slots += 1;
        }
        assert_eq!((slots, layout.pages.backed), (13, layout.pages.end));
        assert_eq!(layout.grow(u64::MAX), None);
    }
}
