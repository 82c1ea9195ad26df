//! Splits a signal into Σ coefficient × atom + offset.

use crate::formula::{Binary, Formula, Has, Memo, Op, Unary, post_order};

/// An atom is a signal's symbol, `time`, or a part that is not linear in those.
/// Neither the coefficients nor the offset vary with time, until it is `separated`.
#[derive(Clone)]
pub(super) struct Affine {
    pub terms: Vec<(Formula, Formula)>,
    pub offset: Formula,
}

fn is_linear(node: &Formula) -> bool {
    let fixed = |i: usize| !node.args()[i].varies();
    node.varies()
        && match node.op() {
            Op::Binary(Binary::Add | Binary::Sub) | Op::Unary(Unary::Neg) | Op::Label(_) => true,
            Op::Binary(Binary::Mul) => fixed(0) || fixed(1),
            Op::Binary(Binary::Div) => fixed(1),
            Op::Select | Op::Require(_) => fixed(0),
            _ => false,
        }
}

impl Affine {
    /// Hands each node's coefficient down to its arguments, so shared parts cancel before they spread.
    pub fn of(formula: &Formula) -> Self {
        let mut coefficients = Memo::from_iter([(formula.clone(), Formula::from(1.0))]);
        let (mut terms, mut offsets) = (Vec::new(), Vec::new());
        for node in post_order([formula], is_linear).into_iter().rev() {
            let Some(own) = coefficients.remove(node).filter(|own| !own.is(0.0)) else { continue };
            if !node.varies() {
                offsets.push(own * node);
                continue;
            }
            if !is_linear(node) {
                terms.push((node.clone(), own));
                continue;
            }
            let args = node.args();
            let shares = match node.op() {
                Op::Binary(Binary::Add) => vec![(0, own.clone()), (1, own)],
                Op::Binary(Binary::Sub) => vec![(0, own.clone()), (1, -own)],
                Op::Binary(Binary::Mul) if args[0].varies() => vec![(0, own * &args[1])],
                Op::Binary(Binary::Mul) => vec![(1, own * &args[0])],
                Op::Binary(Binary::Div) => vec![(0, own / &args[1])],
                Op::Unary(Unary::Neg) => vec![(0, -own)],
                Op::Select => vec![(1, args[0].select(&own, 0.0)), (2, args[0].select(0.0, &own))],
                Op::Require(message) => vec![(1, own.require(&args[0], message.clone(), &args[2]))],
                _ => vec![(0, own)],
            };
            for (i, share) in shares {
                let total = coefficients.remove(&args[i]).map_or(share.clone(), |known| known + share);
                coefficients.insert(args[i].clone(), total);
            }
        }
        terms.sort_by_key(|(atom, _)| atom.as_signal());
        Self { terms, offset: Formula::sum(offsets) }
    }

    pub fn formula(&self) -> Formula {
        Formula::sum(self.terms.iter().map(|(atom, coefficient)| coefficient * atom)) + &self.offset
    }

    /// With the functions of time moved from the atoms to the coefficients and the offset.
    /// A signal then has one term for each way that it enters.
    pub fn separated(&self) -> Self {
        let (mut terms, mut offsets) = (Vec::new(), vec![self.offset.clone()]);
        for (atom, coefficient) in &self.terms {
            let mut open = |inner: &Formula, scaled: &dyn Fn(Formula) -> Formula| {
                let inner = Self::of(inner).separated();
                terms
                    .extend(inner.terms.into_iter().map(|(atom, value)| (atom, scaled(coefficient * value))));
                offsets.push(scaled(coefficient * inner.offset));
            };
            let known = |part: &Formula| !part.has(Has::Signal);
            match (atom.op(), atom.args()) {
                _ if known(atom) => offsets.push(coefficient * atom),
                (Op::Binary(Binary::Mul), [a, b]) if known(a) => open(b, &|value| value * a),
                (Op::Binary(Binary::Mul), [a, b]) if known(b) => open(a, &|value| value * b),
                (Op::Binary(Binary::Div), [a, b]) if known(b) => open(a, &|value| value / b),
                (Op::Select, [test, a, b]) if known(test) => {
                    open(a, &|value| test.select(value, 0.0));
                    open(b, &|value| test.select(0.0, value));
                }
                _ => terms.push((atom.clone(), coefficient.clone())),
            }
        }
        terms.retain(|(_, coefficient)| !coefficient.is(0.0));
        Self { terms, offset: Formula::sum(offsets) }
    }

    pub fn nonlinear_part(&self) -> Option<&(Formula, Formula)> {
        self.terms.iter().find(|(atom, _)| atom.as_signal().is_none())
    }
}
