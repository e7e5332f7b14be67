//! GRUB 2's `test` command.

use super::Files;

/// Whether an expression holds, or `None` if that cannot be told without GRUB's machine.
pub(super) fn holds(words: &[&[u8]], files: Files<'_>) -> Option<bool> {
    // GRUB gives `-a` and `-o` one precedence, and so a mixture is left undecided.
    let is_choice = words.contains(&&b"-o"[..]);
    let joint: &[u8] = if is_choice { b"-o" } else { b"-a" };
    let mut outcome = Some(!is_choice);
    for term in words.split(|word| *word == joint) {
        let negations = term.iter().take_while(|word| **word == b"!").count();
        match simple(&term[negations..], files).map(|holds| holds ^ (negations % 2 == 1)) {
            _ if term.contains(&&b"-a"[..]) => return None,
            Some(holds) if holds == is_choice => return Some(holds),
            Some(_) => {}
            None => outcome = None,
        }
    }
    outcome
}

fn simple(words: &[&[u8]], files: Files<'_>) -> Option<bool> {
    let number = |text: &[u8]| str::from_utf8(text).ok()?.parse::<i64>().ok();
    Some(match *words {
        [] | [b"-n"] => false,
        [text] | [b"-n", text] => !text.is_empty(),
        [b"-z", text] => text.is_empty(),
        [b"-e" | b"-f", path] => files(path).is_some(),
        [b"-s", path] => files(path).is_some_and(|file| !file.is_empty()),
        [left, b"=" | b"==", right] => left == right,
        [left, b"!=", right] => left != right,
        [left, operator, right] => {
            let order = number(left)?.cmp(&number(right)?);
            match operator {
                b"-eq" => order.is_eq(),
                b"-ne" => order.is_ne(),
                b"-lt" => order.is_lt(),
                b"-le" => order.is_le(),
                b"-gt" => order.is_gt(),
                b"-ge" => order.is_ge(),
                _ => return None,
            }
        }
        _ => return None,
    })
}
