//! Distributions that are made of other distributions, or of lists.

use super::{Builtin, Call, Run};
use crate::distributions::Distribution;
use crate::formula::Formula;
use crate::interp::arithmetic::broadcast;
use crate::interp::value::{Located, Value};
use crate::interp::{Error, Fallible};

pub(super) const BUILTINS: &[Builtin] = &[
    Builtin {
        name: "maximum_of",
        signature: "distribution, n",
        help: "The largest of n independent draws, such as the 50-year maximum from an annual one. It is accurate in both \
               tails, and n need not be whole.",
        example: "quantile(maximum_of(gumbel(mean = 25, std = 4), 50), 50%)",
        run: Run::Plain(|call| extreme(call, true)),
    },
    Builtin {
        name: "minimum_of",
        signature: "distribution, n",
        help: "The smallest of n independent draws, such as the strength of a chain of n links.",
        example: "mean(minimum_of(normal(100, 10), 20))",
        run: Run::Plain(|call| extreme(call, false)),
    },
    Builtin {
        name: "mixture",
        signature: "distributions, weights",
        help: "A draw from one of a list of distributions, each chosen with its weight. The weights add up to 1.",
        example: "sf(mixture([normal(20, 4), normal(45, 6)], weights = [0.8, 0.2]), 60)",
        run: Run::Plain(|call| {
            let given = call.get("distributions");
            let components = given
                .items()?
                .iter()
                .map(|item| law(&item.clone().at(given.span)).cloned())
                .collect::<Fallible<_>>()?;
            call.checked(call.at_call(Distribution::mixture(components, &weights(call)?))?)
        }),
    },
    Builtin {
        name: "categorical",
        signature: "values, weights",
        help: "A discrete distribution: each of a list of numbers, with its weight. The weights add up to 1.",
        example: "grade ~ categorical(values = [235, 275, 355], weights = [0.1, 0.6, 0.3])\nmean(grade)",
        run: Run::Plain(|call| {
            let values = call.interpreter.fixed_numbers(&call.get("values"))?;
            call.checked(call.at_call(Distribution::categorical(&values, &weights(call)?))?)
        }),
    },
    Builtin {
        name: "empirical",
        signature: "data",
        help: "A discrete distribution in which each of the data is equally likely. It never exceeds the largest of them, so for \
               a tail use `fit`.",
        example: "cdf(empirical([31.2, 28.4, 33, 29.5]), 30)",
        run: Run::Plain(|call| {
            call.checked(
                call.at_call(Distribution::empirical(&call.interpreter.fixed_numbers(&call.get("data"))?))?,
            )
        }),
    },
];

fn law(given: &Located) -> Fallible<&Distribution> {
    match &given.value {
        Value::Distribution(law) => Ok(law),
        _ => Err(given
            .mismatch("a distribution")
            .help("name the distribution with `let`, and declare only the outcome with `~`")),
    }
}

fn weights(call: &Call) -> Fallible<Vec<Formula>> {
    call.get("weights").formulas()
}

fn extreme(call: &mut Call, is_largest: bool) -> Fallible<Value> {
    broadcast(&[call.get("distribution"), call.get("n")], &mut |given| match given[1].value.as_number() {
        Some(count) if !(count > 0.0 && count.is_finite()) => {
            Err(Error::new(given[1].span, format!("`n` must be positive and finite, but is {count}")))
        }
        _ => call.checked(law(&given[0])?.extreme_of(&given[1].time_invariant()?, is_largest)),
    })
}
