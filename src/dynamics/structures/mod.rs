//! Structures given by mass, damping and stiffness matrices, reduced to their undamped modes. Start with `ModalModel`,
//! below.
//!
//! With the displacements u = Φ q relative to the ground, the ground acceleration a_g and the applied forces F,
//!
//! ```text
//! mass (q'' + Γ a_g) + D q' + S q = Φᵀ F.
//! ```
//!
//! With every mode kept this is exact, for any damping. Attachments act through F, so keeping the lowest few gives the
//! component mode method of Ibrahim et al. (1989), eqs. (2.20) to (2.23).
//!
//! `affine_decomposition` finds how the matrices depend on the parameters. If those only scale M and K, Φ is computed
//! once, and otherwise `basis` solves for it at each point. `rigid` and `digits` tell rigid-body modes from soft ones.
//! `modes` is separate: it reports the frequencies and damping ratios of any linear system.

mod affine_decomposition;
mod basis;
mod chain;
mod digits;
mod modes;
mod rigid;

pub use affine_decomposition::{AffineDecomposition, MatrixEntries, asymmetry};
pub use rigid::{RoundingAmbiguity, is_nearly_singular};

use super::Sparse;
use super::stationary::resolvent;
use crate::formula::{Fault, Formula};
use crate::numerics::Matrix;
use crate::numerics::pencil::{Defect, Pencil};
use affine_decomposition::{dense, ratio};
use basis::ParametricModes;
use rigid::Rounding;
use std::collections::BTreeSet;

/// Values of ω² that agree to this relative amount are one repeated frequency, which a truncation must not split.
const REPEATED_TOLERANCE: f64 = 1e-9;
/// Dᵢⱼ is dropped if Dᵢⱼ² is below this share of Dᵢᵢ Dⱼⱼ. Rayleigh damping couples the modes only by rounding.
const NEGLIGIBLE_COUPLING: f64 = 1e-17;
/// A residual influence below this share of the sum of its terms' magnitudes is rounding error.
const NEGLIGIBLE_RESIDUAL: f64 = 1e-9;

pub enum Damping {
    /// One for each mode that is kept.
    Ratios(Vec<Formula>),
    Matrix(AffineDecomposition),
}

enum ModeShapes {
    Constant(Matrix),
    Varying(ParametricModes),
}

/// The coefficients of the modal equations above.
pub struct ModalModel {
    /// The modal mass, which all modes share.
    pub mass: Formula,
    /// S
    pub stiffness: Sparse,
    /// D
    pub damping: Sparse,
    /// Γ, the participation factor of each mode.
    pub participation: Vec<Formula>,
    /// ι, the displacement of each degree of freedom under a unit displacement of the ground.
    pub influence: Vec<Formula>,
    shapes: ModeShapes,
    /// The degrees of freedom without mass, in order.
    pub massless: Vec<usize>,
    /// The stiffness among them, as a factor times a matrix.
    massless_stiffness: (Formula, Sparse),
    /// Their damping is this time × their stiffness, plus the `dashpots`. D leaves the dashpots out.
    pub relaxation_time: Formula,
    pub dashpots: Vec<(usize, usize, Formula)>,
    pub ambiguity: RoundingAmbiguity,
}

fn symmetric(matrix: Matrix) -> Matrix {
    0.5 * (matrix.transpose() + matrix)
}

/// Solves for the modes, and checks that the lowest `count` are stable, resolved, and distinct from the next.
fn kept_modes(
    [mass, stiffness]: [&Matrix; 2],
    rounding: &Rounding,
    massless: &[usize],
    count: usize,
) -> Result<(Pencil, RoundingAmbiguity), Fault> {
    let classified = Pencil::new(mass, stiffness, massless).and_then(|mut pencil| {
        let ambiguity = rounding.zero_rigid_modes(stiffness, &mut pencil);
        if pencil.squares.iter().any(|square| *square < 0.0) {
            Err(Defect::Stiffness)
        } else {
            Ok((pencil, ambiguity))
        }
    });
    let (pencil, ambiguity) = classified.map_err(|defect| match defect {
        Defect::Mass(i) => Fault::undefined(format!("the mass matrix is not positive definite, as row {} shows", i + 1))
            .help("masses are positive, and a massless degree of freedom has a row of zeros"),
        Defect::Loose(i) => Fault::undefined(format!("degree of freedom {} has no mass, and no stiffness holds it", i + 1))
            .help("remove its row and column, or give it a mass"),
        Defect::Stiffness => Fault::undefined("the stiffness matrix has a negative eigenvalue, so the structure is unstable")
            .help("check the signs: a spring k between i and j adds k at (i, i) and (j, j), and -k at (i, j) and (j, i)"),
    })?;
    if pencil.squares.get(count).is_some_and(|next| {
        next - pencil.squares[count - 1] <= REPEATED_TOLERANCE * pencil.squares[count - 1]
    }) {
        return Err(Fault::undefined(format!(
            "modes {count} and {} have the same frequency, so neither is the lower",
            count + 1
        ))
        .help("keep both or neither"));
    }
    match pencil.squares[..count].iter().position(|square| square.is_infinite()) {
        Some(resolved) => {
            Err(Fault::undefined(format!("the frequencies above mode {resolved} are too high to resolve"))
                .help(format!("keep `modes = {resolved}`, or make negligible masses 0")))
        }
        None => Ok((pencil, ambiguity)),
    }
}

impl AffineDecomposition {
    /// The rows that are 0 for all parameters.
    pub fn empty_rows(&self) -> Vec<usize> {
        let used: BTreeSet<usize> =
            self.terms.iter().flat_map(|(_, cells)| cells.keys().map(|place| place.0)).collect();
        (0..self.rows).filter(|row| !used.contains(row)).collect()
    }
}

impl ModalModel {
    /// M and K are symmetric, and `count` modes are kept, at most one for each row of M that is not empty.
    /// `nominal` gives a formula's number at the centre of the parameters.
    pub fn new(
        mass: &AffineDecomposition,
        stiffness: &AffineDecomposition,
        damping: Damping,
        influence: &AffineDecomposition,
        count: usize,
        nominal: impl Fn(&Formula) -> Option<f64>,
    ) -> Result<Self, Fault> {
        let (n, massless) = (mass.rows, mass.empty_rows());
        let place = |i: &usize| massless.binary_search(i).ok();
        let (factor, held) = match stiffness.terms.as_slice() {
            [(factor, cells)] => {
                (factor.clone(), cells.iter().map(|(&cell, &number)| (cell, number.into())).collect())
            }
            _ => (1.0.into(), stiffness.entries()),
        };
        let held = held.into_iter().filter_map(|((i, j), entry)| Some((place(&i)?, place(&j)?, entry)));
        let mut given = influence.entries();
        let mut modal = Self {
            mass: 1.0.into(),
            stiffness: Sparse::new(count, count),
            damping: Sparse::new(count, count),
            participation: Vec::new(),
            influence: (0..n).map(|i| given.remove(&(i, 0)).unwrap_or_else(|| 0.0.into())).collect(),
            shapes: ModeShapes::Constant(Matrix::zeros(0, 0)),
            massless_stiffness: (
                factor,
                Sparse { rows: massless.len(), columns: massless.len(), entries: held.collect() },
            ),
            massless,
            relaxation_time: 0.0.into(),
            dashpots: Vec::new(),
            ambiguity: RoundingAmbiguity::default(),
        };
        let (ratios, viscous) = match damping {
            Damping::Ratios(ratios) => (ratios, AffineDecomposition { rows: n, terms: Vec::new() }),
            Damping::Matrix(matrix) => (Vec::new(), modal.without_dashpots(matrix, stiffness)),
        };
        let (none, rounding) = ((Formula::from(1.0), MatrixEntries::new()), Rounding::of(stiffness));
        match (mass.terms.as_slice(), stiffness.terms.as_slice()) {
            ([m], k @ ([] | [_])) => {
                modal.set_constant_modes(
                    [m, k.first().unwrap_or(&none)],
                    &rounding,
                    &viscous,
                    &ratios,
                    influence,
                )?;
                let scale =
                    k.first().filter(|k| k.0.as_constant().is_none()).map_or(1.0.into(), |k| k.0.clone());
                modal.ambiguity = modal.ambiguity.scaled(|| nominal(&(scale / &modal.mass).sqrt()));
            }
            _ => {
                if !rounding.is_exact()
                    && let [Some(m), Some(k)] = [mass, stiffness].map(|matrix| matrix.numbers(&nominal))
                    && let Ok((_, ambiguity)) =
                        kept_modes([&symmetric(m), &symmetric(k)], &rounding, &modal.massless, count)
                {
                    modal.ambiguity = ambiguity;
                }
                modal.set_varying_modes([mass, stiffness, &viscous, influence], rounding, &ratios)
            }
        }
        Ok(modal)
    }

    /// Moves the entries of C that touch massless degrees of freedom to `dashpots`, unless they are proportional to K.
    fn without_dashpots(
        &mut self,
        mut damping: AffineDecomposition,
        stiffness: &AffineDecomposition,
    ) -> AffineDecomposition {
        let touches =
            |&(i, j): &(usize, usize)| [i, j].iter().any(|i| self.massless.binary_search(i).is_ok());
        let touching = |cells: &MatrixEntries| -> MatrixEntries {
            cells.iter().filter(|cell| touches(cell.0)).map(|(&place, &x)| (place, x)).collect()
        };
        for (factor, cells) in &mut damping.terms {
            let own = touching(cells);
            if let [(scale, springs)] = stiffness.terms.as_slice()
                && let Some(ratio) = ratio(&own, &touching(springs))
            {
                self.relaxation_time = &self.relaxation_time + ratio * &*factor / scale;
                continue;
            }
            cells.retain(|place, _| !touches(place));
            self.dashpots.extend(own.into_iter().map(|((i, j), number)| (i, j, number * &*factor)));
        }
        damping
    }

    /// The modal equations where parameters only scale M and K, so that the mode shapes are constant.
    fn set_constant_modes(
        &mut self,
        [m, k]: [&(Formula, MatrixEntries); 2],
        rounding: &Rounding,
        viscous: &AffineDecomposition,
        ratios: &[Formula],
        influence: &AffineDecomposition,
    ) -> Result<(), Fault> {
        let (n, count) = (self.influence.len(), self.stiffness.rows);
        // A constant factor is multiplied into its matrix, so that a wrong sign is reported at once.
        let [(mass_factor, mass), (stiffness_factor, stiffness)] =
            [(m, "mass"), (k, "stiffness")].map(|((factor, cells), name)| {
                let matrix = symmetric(dense(cells, n, n));
                match factor.as_constant() {
                    Some(number) => (1.0.into(), number * matrix),
                    None => (factor.require_positive(&format!("the factor of the {name} matrix")), matrix),
                }
            });
        let pencil;
        (pencil, self.ambiguity) = kept_modes([&mass, &stiffness], rounding, &self.massless, count)?;
        let (shapes, critical) =
            (pencil.shapes.columns(0, count).into_owned(), (&mass_factor * &stiffness_factor).sqrt());
        for (i, &square) in pencil.squares[..count].iter().enumerate() {
            self.stiffness.push(i, i, square * &stiffness_factor);
            ratios.get(i).inspect(|&zeta| self.damping.push(i, i, 2.0 * square.sqrt() * (zeta * &critical)));
        }
        let mut damping = vec![Formula::from(0.0); if ratios.is_empty() { count * count } else { 0 }];
        for (factor, cells) in &viscous.terms {
            let touched: Vec<usize> =
                cells.keys().flat_map(|&(i, j)| [i, j]).collect::<BTreeSet<_>>().into_iter().collect();
            let (own, part) = (
                shapes.select_rows(&touched),
                dense(cells, n, n).select_rows(&touched).select_columns(&touched),
            );
            let projected = own.transpose() * (part * own);
            let is_coupled = |&(i, j): &(usize, usize)| {
                projected[(i, j)].powi(2)
                    > NEGLIGIBLE_COUPLING * (projected[(i, i)] * projected[(j, j)]).abs()
            };
            for (i, j) in (0..count * count).map(|cell| (cell / count, cell % count)).filter(is_coupled) {
                damping[i * count + j] = &damping[i * count + j] + projected[(i, j)] * factor;
            }
        }
        damping
            .into_iter()
            .enumerate()
            .for_each(|(cell, entry)| self.damping.push(cell / count, cell % count, entry));
        let loads = influence
            .terms
            .iter()
            .map(|(factor, cells)| (factor, shapes.tr_mul(&(&mass * dense(cells, n, 1)))));
        let loads: Vec<_> = loads.collect();
        self.participation = (0..count)
            .map(|mode| Formula::sum(loads.iter().map(|(factor, load)| load[mode] * *factor)))
            .collect();
        (self.mass, self.shapes) = (mass_factor, ModeShapes::Constant(shapes));
        Ok(())
    }

    /// The modal equations where the mode shapes depend on the parameters.
    fn set_varying_modes(
        &mut self,
        matrices: [&AffineDecomposition; 4],
        rounding: Rounding,
        ratios: &[Formula],
    ) {
        let count = self.stiffness.rows;
        let group = |mode: usize| ratios.iter().position(|zeta| *zeta == ratios[mode]).unwrap_or(0);
        let groups: Vec<usize> = (0..count).map(group).collect();
        let solved = ParametricModes::new(matrices, rounding, self.massless.clone(), groups.clone());
        for (i, j) in (0..count * count)
            .map(|cell| (cell / count, cell % count))
            .filter(|&(i, j)| groups[i] == groups[j])
        {
            self.stiffness.push(i, j, solved.stiffness(i, j));
            self.damping.push(
                i,
                j,
                ratios
                    .get(i)
                    .map_or_else(|| solved.damping(i, j), |zeta| 2.0 * zeta * solved.frequency(i, j)),
            );
        }
        self.participation = (0..count).map(|mode| solved.participation(mode)).collect();
        self.shapes = ModeShapes::Varying(solved);
    }

    pub fn shape(&self, freedom: usize, mode: usize) -> Formula {
        match &self.shapes {
            ModeShapes::Constant(shapes) => shapes[(freedom, mode)].into(),
            ModeShapes::Varying(solved) => solved.shape(freedom, mode),
        }
    }

    /// ι − Φ Γ: the share of the ground's acceleration that a degree of freedom follows rigidly, outside the modes that
    /// are kept.
    pub fn residual_influence(&self, freedom: usize) -> Formula {
        let count = self.participation.len();
        if count + self.massless.len() == self.influence.len()
            && self.massless.binary_search(&freedom).is_err()
        {
            return 0.0.into();
        }
        let parts: Vec<Formula> =
            (0..count).map(|mode| self.shape(freedom, mode) * &self.participation[mode]).collect();
        let uncancelled: f64 = parts.iter().filter_map(Formula::as_constant).map(f64::abs).sum();
        let share = &self.influence[freedom] - Formula::sum(parts);
        if share.as_constant().is_some_and(|share| share.abs() < NEGLIGIBLE_RESIDUAL * uncancelled) {
            0.0.into()
        } else {
            share
        }
    }

    /// For forces on the `loaded` massless degrees of freedom, with those that have mass held fixed: the displacement
    /// of each massless one under each unit force, and the condensed stiffness among the loaded ones.
    pub fn static_condensation(&self, loaded: &[usize]) -> [Vec<Vec<Formula>>; 2] {
        let units = |rows: usize, places: Vec<usize>| Sparse {
            rows,
            columns: places.len(),
            entries: places.into_iter().zip(0..).map(|(row, column)| (row, column, 1.0.into())).collect(),
        };
        let (all, some, (factor, massless_stiffness)) =
            (self.massless.len(), loaded.len(), &self.massless_stiffness);
        let places: Vec<usize> = loaded.iter().filter_map(|i| self.massless.binary_search(i).ok()).collect();
        let mut flexibility = resolvent::formulas(
            massless_stiffness,
            &units(all, places.clone()),
            &units(all, (0..all).collect()),
        );
        crate::formula::fold_constants(&mut flexibility);
        let among = (0..some * some).map(|cell| {
            (cell / some, cell % some, flexibility[cell % some * all + places[cell / some]].clone())
        });
        let identity = units(some, (0..some).collect());
        let mut stiffness =
            resolvent::formulas(&Sparse { entries: among.collect(), ..identity }, &identity, &identity);
        crate::formula::fold_constants(&mut stiffness);
        [
            (0..all).map(|i| (0..some).map(|k| &flexibility[k * all + i] / factor).collect()).collect(),
            stiffness.chunks(some).map(|row| row.iter().map(|entry| entry * factor).collect()).collect(),
        ]
    }
}
