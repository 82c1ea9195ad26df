//! Numbers with no more digits than are known or needed, and columns of them on their decimal points.

use crate::formula::decimal;

const DIGITS: usize = 6;

pub fn number(value: f64) -> String {
    // A reliability must not read as certainty.
    let nines = (0.999_99..1.0 - 1e-13).contains(&value).then(|| 3 + (-(1.0 - value).log10()) as usize);
    decimal(value, nines.unwrap_or(DIGITS))
}

fn magnitude(value: f64) -> i32 {
    value.abs().log10().floor() as i32
}

/// Whether a value with this error reads well without an exponent.
pub fn is_plain(value: f64, error: f64) -> bool {
    value.abs() >= 1e-3 && (-8..=1).contains(&magnitude(error))
}

/// The value to the second digit of its error, which is positive; and that error.
pub fn with_error(value: f64, error: f64, plain: bool) -> [String; 2] {
    let last_place = magnitude(error) - 1;
    if plain {
        return [value, error].map(|number| format!("{number:.0$}", (-last_place).max(0) as usize));
    }
    let digits = magnitude(value).saturating_sub(last_place).clamp(0, 12) as usize;
    [if value == 0.0 { "0".into() } else { format!("{value:.digits$e}") }, format!("{error:.1e}")]
}

/// One notation for a whole column. `least` is the number of digits that its smallest entry gets.
pub fn notation(values: &[f64], least: i32) -> impl Fn(f64) -> String + use<> {
    let sizes = || values.iter().map(|value| value.abs()).filter(|size| size.is_normal());
    let (smallest, largest) = (sizes().fold(f64::MAX, f64::min), sizes().fold(0.0, f64::max));
    let is_whole = sizes().all(|size| size.fract() == 0.0) && largest < 1e9;
    let is_plain = is_whole || (smallest >= 1e-3 && largest < 1e6);
    // Entries that differ little, from each other or from certainty, must still differ as shown.
    let nearest = sizes().map(|size| 1.0 - size).filter(|gap| *gap > 1e-13).fold(1.0, f64::min);
    let gap = Some(largest - smallest)
        .filter(|gap| *gap > 1e-12 * largest)
        .unwrap_or(largest)
        .min(if nearest < 1e-3 { nearest } else { f64::MAX });
    let closeness = magnitude(largest.max(1e-300)) - magnitude(gap.max(1e-300));
    let digits = least.max(if least > 2 { closeness + 2 } else { 0 });
    let most = if is_plain {
        (least - 1 - magnitude(smallest)).max(digits - 1 - magnitude(largest.max(1e-300)))
    } else {
        digits - 1
    };
    let write = move |value: f64, places: usize| match value {
        _ if is_plain => format!("{:.places$}", value + 0.0),
        0.0 => "0".into(),
        _ => format!("{value:.places$e}"),
    };
    let most = most.clamp(0, 14) as usize;
    let shows_all = |&places: &usize| {
        values.iter().all(|&value| write(value, places).parse::<f64>() == write(value, most).parse())
    };
    let places = (0..most).find(shows_all).unwrap_or(most);
    move |value| write(value, places)
}

/// Pads numbers to one width, with their decimal points in line.
pub fn on_points(texts: &mut [&mut String]) {
    let is_number = |text: &str| text.ends_with(|c: char| c.is_ascii_digit());
    let whole = |text: &str| text.find(['.', 'e']).unwrap_or(text.len());
    let numbers = || texts.iter().filter(|text| is_number(text));
    let before = numbers().map(|text| whole(text)).max().unwrap_or(0);
    let after = numbers().map(|text| text.len() - whole(text)).max().unwrap_or(0);
    let width = texts.iter().map(|text| text.len()).fold(before + after, usize::max);
    for text in texts {
        let trailing = if is_number(text) { after + whole(text) - text.len() } else { 0 };
        **text = format!("{text:>0$}{1:trailing$}", width - trailing, "");
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    proptest! {
        #![proptest_config(crate::seeded(200))]
        #[test]
        fn a_column_keeps_four_digits_of_every_entry(entries in prop::collection::vec((-10.0..10.0f64, -9..9i32), 1..6)) {
            let values: Vec<f64> = entries.iter().map(|(mantissa, power)| mantissa * 10f64.powi(*power)).collect();
            let write = notation(&values, 4);
            for value in values {
                prop_assert!((write(value).parse::<f64>().unwrap() - value).abs() <= 5.01e-4 * value.abs());
            }
        }
    }

    #[test]
    fn close_entries_and_reliabilities_stay_distinct() {
        assert_eq!([1000.001, 1000.002].map(notation(&[1000.001, 1000.002], 4)), ["1000.001", "1000.002"]);
        assert_eq!([0.5, 0.9999997].map(notation(&[0.5, 0.9999997], 4)), ["0.5000000", "0.9999997"]);
    }
}
