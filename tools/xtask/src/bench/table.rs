//! The tables, in Markdown whose columns line up on a terminal too.

use std::collections::BTreeMap;

use super::rows::{Figure, Row, Table, Unit};

const HEADINGS: [&str; 5] = ["what", "machvm", "against", "which takes", "ratio"];

pub(super) fn render(table: &Table, medians: &BTreeMap<Figure, f64>) -> String {
    let mut lines = vec![HEADINGS.map(String::from)];
    lines.extend(table.rows.iter().map(|row| cells(row, medians)));
    let ratios: Option<Vec<_>> = table.rows.iter().map(|row| ratio(row, medians)).collect();
    if let Some(ratios) = ratios.filter(|_| table.mean) {
        lines.push(
            ["geometric mean", "", "", "", &significant(geometric_mean(&ratios))].map(String::from),
        );
    }
    let widths: [usize; HEADINGS.len()] = std::array::from_fn(|column| {
        lines.iter().map(|cells| cells[column].chars().count()).max().unwrap_or(0)
    });
    lines.insert(1, widths.map(|width| "-".repeat(width)));
    let line = |cells: &[String; HEADINGS.len()]| {
        let cells = cells.iter().zip(widths).map(|(cell, width)| format!("| {cell:width$} "));
        cells.collect::<String>() + "|\n"
    };
    format!("### {}\n\n{}", table.title, lines.iter().map(line).collect::<String>())
}

fn cells(row: &Row, medians: &BTreeMap<Figure, f64>) -> [String; HEADINGS.len()] {
    let shown = |figure: Figure| {
        medians.get(&figure).map_or("not run".into(), |&value| quantity(value, figure.unit()))
    };
    [
        row.name.clone(),
        shown(row.figure),
        row.against.map(Figure::label).unwrap_or_default(),
        row.against.map(shown).unwrap_or_default(),
        ratio(row, medians).map(significant).unwrap_or_default(),
    ]
}

fn ratio(row: &Row, medians: &BTreeMap<Figure, f64>) -> Option<f64> {
    Some(medians.get(&row.figure)? / medians.get(&row.against?)?)
}

fn geometric_mean(values: &[f64]) -> f64 {
    values.iter().product::<f64>().powf((values.len() as f64).recip())
}

fn quantity(mut value: f64, unit: Unit) -> String {
    let (step, names): (f64, &[_]) = match unit {
        Unit::Nanoseconds => (1000.0, &["ns", "µs", "ms", "s"]),
        Unit::Bytes => (1024.0, &["B", "KiB", "MiB", "GiB"]),
        Unit::Count => return significant(value),
    };
    let mut index = 0;
    while value >= step && index + 1 < names.len() {
        (value, index) = (value / step, index + 1);
    }
    format!("{} {}", significant(value), names[index])
}

/// About three digits, which is more than the noise allows.
fn significant(value: f64) -> String {
    let decimals = match value {
        0.0 | 100.0.. => 0,
        10.0.. => 1,
        0.1.. => 2,
        _ => 4,
    };
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mean_is_given_only_when_every_ratio_was_measured() {
        let [a, b, c] = [1000, 2000, 3000].map(Figure::Ps);
        let row =
            |name: &str, against| Row { name: name.into(), figure: a, against: Some(against) };
        let table = Table { title: "T", rows: vec![row("x", b), row("y", c)], mean: true };
        let mut medians = BTreeMap::from([(a, 1000.0), (b, 500.0)]);
        let expected = "### T\n\n\
            | what | machvm  | against  | which takes | ratio |\n\
            | ---- | ------- | -------- | ----------- | ----- |\n\
            | x    | 1.00 µs | of 2,000 | 500 ns      | 2.00  |\n\
            | y    | 1.00 µs | of 3,000 | not run     |       |\n";
        assert_eq!(render(&table, &medians), expected);
        medians.insert(c, 8000.0);
        let text = render(&table, &medians);
        assert!(text.contains("\n| geometric mean |") && text.ends_with("| 0.50  |\n"), "{text}");
    }
}
