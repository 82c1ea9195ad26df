//! The cards of models, distributions and designs.

use super::Interpreter;
use super::builtins::mode_table;
use super::law::Law;
use super::member::by_parameter;
use super::value::{Model, Value, field};
use crate::formula::{Centre, Deferred, Fault, Formula, decimal};
use crate::render::layout::cut;
use crate::render::{Card, Shown, Style};

const MOST_ELEMENTS: usize = 12;
const MOST_MODES: usize = 6;
/// The modes of a larger model would keep the user waiting.
const MOST_STATES: usize = 400;

fn words(text: impl Into<String>) -> Shown {
    Shown::Text(text.into())
}

/// The first few names, and how many more there are.
fn some_of<T: AsRef<str>>(names: &[T]) -> String {
    let first: Vec<&str> = names.iter().take(12).map(AsRef::as_ref).collect();
    let more = if names.len() > 12 { format!(" and {} more", names.len() - 12) } else { String::new() };
    first.join(", ") + &more
}

impl Interpreter<'_> {
    /// `shown` is what the value would otherwise show as.
    pub(super) fn card(&self, value: &Value, shown: &Shown) -> Option<Card> {
        if let Value::Model(model) = value {
            return Some(self.model_card(model));
        }
        if let Value::Record(fields) = value
            && let Some((shares, Shown::Number(error))) = by_parameter(fields).zip(shown.field("error"))
        {
            let table = self.convert(&Value::Table(shares.into()), &Default::default());
            let rows = vec![("shares".into(), table), ("error".into(), words(decimal(*error, 2)))];
            return Some(Card { heading: String::new(), rows, density: Vec::new() });
        }
        if let Some(card) = design_card(shown) {
            return Some(card);
        }
        let law = self.law(value, None)?;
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
        Some(law_card(heading, law))
    }

    fn model_card(&self, model: &Model) -> Card {
        let outline = self.world.models.outline(model.index);
        let count =
            |count: usize, one: &str, many: &str| format!("{count} {}", if count == 1 { one } else { many });
        let heading = format!(
            "model {}: {}, {}, {}; {}",
            model.name,
            count(outline.freedoms, "degree of freedom", "degrees of freedom"),
            count(outline.states, "state", "states"),
            count(outline.noises, "white noise", "white noises"),
            if outline.from_rest { "starts from rest" } else { "stationary" }
        );
        let mut elements: Vec<Shown> = model
            .elements
            .iter()
            .take(MOST_ELEMENTS)
            .map(|text| Shown::Description(cut(text, 160)))
            .collect();
        elements.extend(
            (model.elements.len() > MOST_ELEMENTS)
                .then(|| Shown::Description(format!("and {} more", model.elements.len() - MOST_ELEMENTS))),
        );
        let members: Vec<&str> = model.members.iter().map(|(name, _)| &**name).collect();
        let (random, fixed): (Vec<_>, Vec<_>) =
            outline.parameters.into_iter().partition(|name| self.world.parameters.is_random(name));
        let lists =
            [("members", some_of(&members)), ("random", some_of(&random)), ("params", some_of(&fixed))];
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

    /// The lowest, and how many there are.
    fn nominal_modes(&self, model: &Model) -> Result<(Shown, usize), Fault> {
        let modes = self.world.models.modes(model.index, &self.world.parameters)?;
        let lowest = &modes[..modes.len().min(MOST_MODES)];
        let (names, cells) = mode_table(lowest);
        let nominal: Vec<Formula> = cells
            .into_iter()
            .map(|cell| Formula::deferred(Deferred::Nominal(Centre::Mode), vec![cell]))
            .collect();
        let numbers = self.world.parameters.numbers(&nominal)?;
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

/// What `minimize` gives. Its warnings have gone out by themselves.
fn design_card(shown: &Shown) -> Option<Card> {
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
        [("value", words(least.inline())), ("point", Shown::List(point.iter().map(assignment).collect()))];
    let rows = rows.into_iter().chain(active).chain([("evaluations", evaluations?)]);
    Some(Card {
        heading: String::new(),
        rows: rows.map(|(name, value)| (name.into(), value)).collect(),
        density: Vec::new(),
    })
}

fn law_card(heading: String, law: Law) -> Card {
    let [low, median, high] = law.quantiles;
    // Four digits, or more where the spread is small.
    let digits = 4 + (median.abs() / (high - low)).log10().clamp(0.0, 10.0) as usize;
    let number = |value: f64| match value {
        _ if !value.is_finite() => "not finite".into(),
        _ => decimal(if value.abs() < 1e-9 * (high - low) { 0.0 } else { value }, digits),
    };
    let cov = Some(100.0 * law.std / law.mean.abs())
        .filter(|cov| *cov < 1e3)
        .map(|cov| format!(" (cov {}%)", decimal(cov, 3)));
    let rows = [
        ("mean", number(law.mean)),
        ("std", number(law.std) + &cov.unwrap_or_default()),
        ("mode", number(law.mode)),
        ("median", number(median)),
        ("5% to 95%", format!("{} to {}", number(low), number(high))),
    ];
    Card {
        heading,
        rows: rows.into_iter().map(|(name, text)| (name.into(), words(text))).collect(),
        density: law.density,
    }
}
