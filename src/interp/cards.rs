//! Cards: the summaries that are shown in place of a model, a distribution, Sobol indices, a fragility curve or a minimum.

use super::Interpreter;
use super::builtins::mode_table;
use super::distribution_summary::DistributionSummary;
use super::fitted_members::fragility_curve;
use super::member::sobol_table;
use super::value::{Model, Value, field};
use crate::distributions::Origin;
use crate::formula::{Centre, Deferred, Fault, Formula, decimal};
use crate::render::layout::cut;
use crate::render::{Card, Shown, Style};

// These keep the card of a model to one screen.
const MOST_ELEMENTS: usize = 12;
const LONGEST_ELEMENT: usize = 160;
const MOST_NAMES: usize = 12;
const MOST_MODES: usize = 6;

/// The modes of a larger model would keep the user waiting.
const MOST_STATES: usize = 400;

/// The numbers of a distribution have this many digits, and up to so many more where its spread is small.
const DIGITS: usize = 4;
const MOST_EXTRA_DIGITS: f64 = 10.0;
/// A number below this share of the spread is the rounding of 0.
const NEGLIGIBLE: f64 = 1e-9;
/// A larger coefficient of variation, in percent, only says that the mean is near 0.
const LARGEST_COV: f64 = 1e3;

fn text_row(text: impl Into<String>) -> Shown {
    Shown::Text(text.into())
}

/// The first few names, and how many more there are.
fn abbreviated<T: AsRef<str>>(names: &[T]) -> String {
    let first: Vec<&str> = names.iter().take(MOST_NAMES).map(AsRef::as_ref).collect();
    let more = if names.len() > MOST_NAMES {
        format!(" and {} more", names.len() - MOST_NAMES)
    } else {
        String::new()
    };
    first.join(", ") + &more
}

impl Interpreter<'_> {
    /// The card of a value that has one. `shown` is its plain form.
    pub(super) fn card(&self, value: &Value, shown: &Shown) -> Option<Card> {
        if let Value::Model(model) = value {
            return Some(self.model_card(model));
        }
        if let Value::Spectrum(named) = value {
            return Some(self.spectrum_card(&named.spectrum, shown.inline()));
        }
        if let Value::Record(fields) = value
            && let Some((shares, Shown::Number(error))) = sobol_table(fields).zip(shown.field("error"))
        {
            let table = self.convert(&Value::Table(shares.into()), &Default::default());
            let rows = vec![("shares".into(), table), ("error".into(), text_row(decimal(*error, 2)))];
            return Some(Card { heading: String::new(), rows, density: Vec::new() });
        }
        if let Value::Table(columns) = value
            && let Some(curve) = fragility_curve(columns)
        {
            let rows = [
                ("table", shown.clone()),
                ("median", text_row(with_error(curve.median))),
                ("dispersion", text_row(with_error(curve.dispersion))),
            ];
            return Some(Card {
                heading: String::new(),
                rows: rows.map(|(name, value)| (name.into(), value)).into(),
                density: Vec::new(),
            });
        }
        if let Some(card) = minimum_card(shown) {
            return Some(card);
        }
        let summary = self.summarise_distribution(value, None)?;
        let number = |name: &str| {
            if let Value::Record(fields) = value { field(fields, name)?.as_number() } else { None }
        };
        let heading = match number("error").zip(number("lost_mass")) {
            Some((error, lost)) => format!(
                "a law by path integration; its variance is good to {}%, and a mass of {} was lost",
                decimal(100.0 * error, 2),
                decimal(lost, 2)
            ),
            None => shown.inline(),
        };
        let mut card = distribution_card(heading, summary);
        if let Value::Distribution(law) = value
            && let Some(origin) = &law.origin
        {
            card.rows.retain(|(name, _)| name != "mode" || matches!(**origin, Origin::Fit(_)));
            card.rows.extend(
                origin_rows(origin)
                    .into_iter()
                    .map(|(name, text)| (name.into(), Shown::List(vec![Shown::Description(text)]))),
            );
        }
        Some(card)
    }

    fn model_card(&self, model: &Model) -> Card {
        let outline = self.declarations.models.outline(model.index);
        let count =
            |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
        let heading = format!(
            "model {}: {}, {}, {}; {}",
            model.name,
            count(outline.freedoms, "degree of freedom", "degrees of freedom"),
            count(outline.states, "state", "states"),
            match (
                count(outline.noises, "white noise", "white noises"),
                self.declarations.models.spectral_count(model.index)
            ) {
                (noises, 0) => noises,
                (_, loads) if outline.noises == 0 => count(loads, "spectral load", "spectral loads"),
                (noises, loads) => format!("{noises}, {}", count(loads, "spectral load", "spectral loads")),
            },
            if outline.from_rest { "starts from rest" } else { "stationary" }
        );
        let mut elements: Vec<Shown> = model
            .elements
            .iter()
            .take(MOST_ELEMENTS)
            .map(|text| Shown::Description(cut(text, LONGEST_ELEMENT)))
            .collect();
        elements.extend(
            (model.elements.len() > MOST_ELEMENTS)
                .then(|| Shown::Description(format!("and {} more", model.elements.len() - MOST_ELEMENTS))),
        );
        let members: Vec<&str> = model.members.iter().map(|(name, _)| &**name).collect();
        let (random, fixed): (Vec<_>, Vec<_>) =
            outline.parameters.into_iter().partition(|name| self.declarations.parameters.is_random(name));
        let lists = [
            ("members", abbreviated(&members)),
            ("random", abbreviated(&random)),
            ("params", abbreviated(&fixed)),
        ];
        let lists = lists
            .into_iter()
            .filter(|(_, names)| !names.is_empty())
            .map(|(name, names)| (name.to_string(), Shown::List(vec![Shown::Description(names)])));
        let mut rows: Vec<_> = (!elements.is_empty())
            .then(|| ("elements".into(), Shown::List(elements)))
            .into_iter()
            .chain(lists)
            .collect();
        let remark = |text: String| Shown::List(vec![Shown::Description(text)]);
        match (outline.freedoms > 0 && outline.states <= MOST_STATES).then(|| self.nominal_modes(model)) {
            Some(Ok((table, count))) => {
                let more = (count > MOST_MODES).then(|| format!("the lowest {MOST_MODES} of {count}"));
                let remarks: Vec<String> = more
                    .into_iter()
                    .chain(
                        (!random.is_empty())
                            .then(|| "with each random parameter at its most likely value".into()),
                    )
                    .collect();
                rows.push(("modes".into(), table));
                rows.extend((!remarks.is_empty()).then(|| (String::new(), remark(remarks.join(", ")))));
            }
            Some(Err(fault)) => {
                rows.push(("modes".into(), remark(format!("none to show: {}", fault.message))))
            }
            None if outline.freedoms > 0 => {
                rows.push(("modes".into(), remark(format!("`at_mode(modes({}))` finds them", model.name))))
            }
            None => {}
        }
        Card { heading, rows, density: Vec::new() }
    }

    /// A table of the lowest modes at the most likely parameters, and the number of all modes.
    fn nominal_modes(&self, model: &Model) -> Result<(Shown, usize), Fault> {
        let modes = self.declarations.models.modes(model.index, &self.declarations.parameters)?;
        let lowest = &modes[..modes.len().min(MOST_MODES)];
        let (names, cells) = mode_table(lowest);
        let nominal: Vec<Formula> = cells
            .into_iter()
            .map(|cell| Formula::deferred(Deferred::Nominal(Centre::Mode), vec![cell]))
            .collect();
        let numbers = self.declarations.parameters.numbers(&nominal)?;
        let column = |(name, numbers): (&&str, &[Option<f64>])| {
            (
                name.to_string(),
                numbers.iter().map(|number| number.map_or(Shown::None, Shown::Number)).collect(),
            )
        };
        Ok((
            Shown::Table(names.iter().zip(numbers.chunks(lowest.len().max(1))).map(column).collect()),
            modes.len(),
        ))
    }
}

/// The card of a record from `minimize`. Its warnings are shown separately.
fn minimum_card(shown: &Shown) -> Option<Card> {
    let [value, error, point, active, evaluations] =
        ["value", "error", "point", "active", "evaluations"].map(|name| shown.field(name).cloned());
    let (Shown::Record(point), Shown::List(active)) = (point?, active?) else { return None };
    let least = Shown::Result(vec![("value".into(), value?), ("error".into(), error?)]);
    let assignment = |(name, value): &(String, Shown)| {
        Shown::Description(format!(
            "{name} = {}",
            if let Shown::Number(x) = value { decimal(*x, 6) } else { value.inline() }
        ))
    };
    let plain = |text: Shown| Shown::Description(text.text(Style::PLAIN));
    let active =
        (!active.is_empty()).then(|| ("active", Shown::List(active.into_iter().map(plain).collect())));
    let rows =
        [("value", text_row(least.inline())), ("point", Shown::List(point.iter().map(assignment).collect()))];
    let assumes = Some(shown.texts("assumptions"))
        .filter(|all| !all.is_empty())
        .map(|all| ("assumes", text_row(all.join("; "))));
    let rows = rows.into_iter().chain(active).chain([("evaluations", evaluations?)]).chain(assumes);
    Some(Card {
        heading: String::new(),
        rows: rows.map(|(name, value)| (name.into(), value)).collect(),
        density: Vec::new(),
    })
}

fn with_error([value, error]: [f64; 2]) -> String {
    let error = if error.is_finite() { Shown::Number(error) } else { Shown::None };
    Shown::Result(vec![("value".into(), Shown::Number(value)), ("error".into(), error)]).inline()
}

/// What is known of a distribution that came from data or from samples.
fn origin_rows(origin: &Origin) -> Vec<(&'static str, String)> {
    match origin {
        Origin::Fit(fit) => {
            let (aic, distance) = (decimal(fit.aic(), 5), decimal(fit.ks_distance, 2));
            let about =
                format!("to {} values by {}; AIC {aic}, KS distance {distance}", fit.data.len(), fit.method);
            let parameters = fit
                .parameters
                .iter()
                .map(|own| format!("{} = {}", own.name, with_error([own.value, own.standard_error])));
            vec![("fitted", about), ("parameters", parameters.collect::<Vec<_>>().join(", "))]
        }
        Origin::Sample(summary) => {
            let [count, error, reach] =
                [summary.effective_samples, summary.mean_error, summary.least_probability]
                    .map(|number| decimal(number, 2));
            let about = format!(
                "worth {count} independent ones; they leave ± {error} in the mean, and reach tails of {reach}"
            );
            [("samples", about)]
                .into_iter()
                .chain((!summary.assumptions.is_empty()).then(|| ("assumes", summary.assumptions.join("; "))))
                .collect()
        }
    }
}

fn distribution_card(heading: String, summary: DistributionSummary) -> Card {
    let [low, median, high] = summary.quantiles;
    let digits = DIGITS + (median.abs() / (high - low)).log10().clamp(0.0, MOST_EXTRA_DIGITS) as usize;
    let number = |value: f64| match value {
        _ if !value.is_finite() => "not finite".into(),
        _ => decimal(if value.abs() < NEGLIGIBLE * (high - low) { 0.0 } else { value }, digits),
    };
    let cov = Some(100.0 * summary.std / summary.mean.abs())
        .filter(|cov| *cov < LARGEST_COV)
        .map(|cov| format!(" (cov {}%)", decimal(cov, 3)));
    let rows = [
        ("mean", number(summary.mean)),
        ("std", number(summary.std) + &cov.unwrap_or_default()),
        ("mode", number(summary.mode)),
        ("median", number(median)),
        ("5% to 95%", format!("{} to {}", number(low), number(high))),
    ];
    Card {
        heading,
        rows: rows.into_iter().map(|(name, text)| (name.into(), text_row(text))).collect(),
        density: if summary.is_discrete { Vec::new() } else { summary.density },
    }
}
