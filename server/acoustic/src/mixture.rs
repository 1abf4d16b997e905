//! The Gaussians of one pdf.

use std::f64::consts::TAU;
use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, s};

use crate::kernel::LinearMixture;
use crate::{AcousticError, Basis, Form};

/// The halves of a split Gaussian start this many deviations from its mean, over all dimensions together.
/// A longer step would part them sooner, but would cost more likelihood than a pass gains.
const SPLIT_STEP: f32 = 0.55;

/// One pdf in natural parameters, with a row for each Gaussian.
#[derive(Clone, Debug)]
pub struct Mixture {
    pub weights: Array1<f32>,
    pub means_times_precisions: Array2<f32>,
    /// The diagonal, or with a basis its coefficients.
    pub precisions: Array2<f32>,
    /// For each Gaussian, the first that has the same covariance. Empty if none are tied.
    pub owners: Vec<usize>,
    pub(crate) superposed: Option<Superposed>,
}

/// What would otherwise take a factorisation to find.
#[derive(Clone, Debug)]
pub(crate) struct Superposed {
    basis: Arc<Basis>,
    pub(crate) means: Array2<f32>,
    pub(crate) log_determinants: Array1<f32>,
}

fn widen(values: ArrayView1<f32>) -> Vec<f64> {
    values.iter().copied().map(f64::from).collect()
}

impl Mixture {
    pub fn diagonal(
        weights: Array1<f32>,
        means_times_precisions: Array2<f32>,
        precisions: Array2<f32>,
    ) -> Self {
        Self { weights, means_times_precisions, precisions, owners: Vec::new(), superposed: None }
    }

    /// The shapes must agree with each other and with the basis.
    pub fn superposed(
        basis: &Arc<Basis>,
        weights: Array1<f32>,
        means: Array2<f32>,
        coefficients: Array2<f32>,
        log_determinants: Array1<f32>,
    ) -> Self {
        Self {
            weights,
            means_times_precisions: basis.times_precisions(coefficients.view(), means.view()),
            precisions: coefficients,
            owners: Vec::new(),
            superposed: Some(Superposed { basis: basis.clone(), means, log_determinants }),
        }
    }

    pub fn basis(&self) -> Option<&Arc<Basis>> {
        self.superposed.as_ref().map(|it| &it.basis)
    }

    /// Of the precisions, if they are on a basis.
    pub fn log_determinants(&self) -> Option<&Array1<f32>> {
        self.superposed.as_ref().map(|it| &it.log_determinants)
    }

    pub fn dimension(&self) -> usize {
        self.means_times_precisions.ncols()
    }

    pub fn form(&self) -> Form {
        Form { dimension: self.dimension(), basis: self.basis().cloned() }
    }

    pub fn means(&self) -> Array2<f32> {
        match &self.superposed {
            Some(it) => it.means.clone(),
            None => &self.means_times_precisions / &self.precisions,
        }
    }

    pub(crate) fn narrow_mean(&self, gaussian: usize) -> Array1<f32> {
        match &self.superposed {
            Some(it) => it.means.row(gaussian).to_owned(),
            None => &self.means_times_precisions.row(gaussian) / &self.precisions.row(gaussian),
        }
    }

    pub(crate) fn mean(&self, gaussian: usize) -> Vec<f64> {
        widen(self.narrow_mean(gaussian).view())
    }

    pub(crate) fn coefficients(&self, gaussian: usize) -> Vec<f64> {
        widen(self.precisions.row(gaussian))
    }

    /// For each coefficient, the variance along its vectors. None if the precision is not definite.
    pub(crate) fn variances(&self, gaussian: usize) -> Option<Vec<f64>> {
        let coefficients = self.coefficients(gaussian);
        let Some(basis) = self.basis() else {
            return Some(coefficients.into_iter().map(f64::recip).collect());
        };
        let whitened = basis.whitened(&coefficients)?;
        Some(basis.sum_runs(|at| whitened.column(at).norm_squared()))
    }

    /// The diagonal of a precision.
    pub(crate) fn sharpness(&self, gaussian: usize) -> Array1<f32> {
        let coefficients = self.precisions.row(gaussian);
        let Some(basis) = self.basis() else { return coefficients.to_owned() };
        let by_vector = Array1::from_iter(basis.coefficient_of_each().map(|at| coefficients[at]));
        by_vector.dot(&basis.vectors().pow2()).mapv(|value| value.max(1e-20))
    }

    /// Multiplies each row by its Gaussian's precision.
    pub fn times_precisions(&self, rows: ArrayView2<f32>) -> Array2<f32> {
        match self.basis() {
            Some(basis) => basis.times_precisions(self.precisions.view(), rows),
            None => &rows * &self.precisions,
        }
    }

    /// Likewise for one Gaussian.
    pub(crate) fn times_precision(&self, gaussian: usize, row: &Array1<f32>) -> Array1<f32> {
        let (coefficients, row) =
            (self.precisions.slice(s![gaussian..=gaussian, ..]), row.view().insert_axis(Axis(0)));
        let product = self
            .basis()
            .map_or_else(|| &row * &coefficients, |it| it.times_precisions(coefficients, row));
        product.remove_axis(Axis(0))
    }

    pub fn set_means(&mut self, means: Array2<f32>) {
        self.means_times_precisions = self.times_precisions(means.view());
        if let Some(superposed) = &mut self.superposed {
            superposed.means = means;
        }
    }

    /// The Gaussians of each distinct covariance.
    pub(crate) fn covariance_groups(&self) -> Vec<Vec<usize>> {
        let mut groups = vec![Vec::new(); self.weights.len()];
        (0..groups.len()).for_each(|at| groups[*self.owners.get(at).unwrap_or(&at)].push(at));
        groups.retain(|group| !group.is_empty());
        groups
    }

    /// The numbers that were estimated for a model, counting each that is tied once.
    pub fn parameter_count(mixtures: &[Self]) -> usize {
        let basis = mixtures.first().and_then(Self::basis);
        let (vectors, shared) = basis.map_or((0, 0), |it| (it.vectors().len(), it.shared()));
        let own = |it: &Self| {
            it.weights.len() * (1 + it.dimension())
                + it.covariance_groups().len() * (it.precisions.ncols() - shared)
        };
        vectors + shared + mixtures.iter().map(own).sum::<usize>()
    }

    /// Returns their form, if they are sound and all have it.
    pub fn check_all(mixtures: &[Self]) -> Result<Form, AcousticError> {
        let form = mixtures.first().map(Self::form).filter(|form| form.dimension > 0);
        let form = form.ok_or_else(|| AcousticError("it has no Gaussians".into()))?;
        for (pdf, mixture) in mixtures.iter().enumerate() {
            mixture
                .check(&form)
                .map_err(|cause| AcousticError(format!("pdf {pdf} is damaged: {cause}")))?;
        }
        Ok(form)
    }

    fn check(&self, form: &Form) -> Result<(), String> {
        let (count, dimension) = (self.weights.len(), form.dimension);
        let are_precisions_sound = || match self.log_determinants() {
            Some(logs) => {
                logs.iter().all(|it| it.abs() < 1e5)
                    && self.precisions.iter().all(|it| it.abs() < 1e12)
            }
            None => self.precisions.iter().all(|precision| (1e-20..1e20).contains(precision)),
        };
        let is_owner = |(at, &owner): (usize, &usize)| owner <= at && self.owners[owner] == owner;
        if self.precisions.dim() != (count, form.coefficients())
            || self.means_times_precisions.dim() != (count, dimension)
            || self.basis().map(Arc::as_ptr) != form.basis.as_ref().map(Arc::as_ptr)
        {
            Err(format!("its parameters are not all {count} by {dimension}"))
        } else if !self.weights.iter().all(|weight| (0.0..=1.01).contains(weight))
            || self.weights.sum() == 0.0
        {
            Err("its weights are not probabilities".into())
        } else if !are_precisions_sound() {
            Err("a variance is not a positive number".into())
        } else if !self.means().iter().all(|mean| mean.abs() < 1e8)
            || self.basis().is_some()
                && !self.means_times_precisions.iter().all(|it| it.abs() < 1e20)
        {
            Err("a mean is not a number in range".into())
        } else if ![0, count].contains(&self.owners.len())
            || !self.owners.iter().enumerate().all(is_owner)
        {
            Err("its covariances are tied to Gaussians that it lacks".into())
        } else {
            Ok(())
        }
    }

    /// log N(x) = constant + (P · mean) · x − ½ Σᵢ λᵢ · squareᵢ
    pub(crate) fn linear(&self) -> LinearMixture {
        let (count, form) = (self.weights.len(), self.form());
        let constant = |gaussian: usize| {
            let scaled =
                self.means_times_precisions.row(gaussian).into_iter().map(|&it| f64::from(it));
            let twice: f64 = match &self.superposed {
                Some(Superposed { means, log_determinants, .. }) => {
                    let terms = scaled
                        .zip(means.row(gaussian))
                        .map(|(it, &mean)| it * f64::from(mean) + TAU.ln());
                    f64::from(log_determinants[gaussian]) - terms.sum::<f64>()
                }
                None => {
                    let precisions =
                        self.precisions.row(gaussian).into_iter().map(|&it| f64::from(it));
                    scaled
                        .zip(precisions)
                        .map(|(it, precision)| (precision / TAU).ln() - it.powi(2) / precision)
                        .sum()
                }
            };
            (f64::from(self.weights[gaussian]).ln() + twice / 2.0) as f32
        };
        let mut coefficients = Array2::zeros((count, form.even_terms()));
        coefficients.slice_mut(s![.., ..form.dimension]).assign(&self.means_times_precisions);
        coefficients
            .slice_mut(s![.., form.dimension..form.terms()])
            .scaled_add(-0.5, &self.precisions);
        LinearMixture { constants: (0..count).map(constant).collect(), coefficients }
    }

    /// Only these Gaussians, in this order, and untied.
    pub(crate) fn select(&self, gaussians: &[usize]) -> Self {
        Self {
            weights: self.weights.select(Axis(0), gaussians),
            means_times_precisions: self.means_times_precisions.select(Axis(0), gaussians),
            precisions: self.precisions.select(Axis(0), gaussians),
            owners: Vec::new(),
            superposed: self.superposed.as_ref().map(|it| Superposed {
                basis: it.basis.clone(),
                means: it.means.select(Axis(0), gaussians),
                log_determinants: it.log_determinants.select(Axis(0), gaussians),
            }),
        }
    }

    pub(crate) fn heaviest(&self) -> usize {
        let weights = self.weights.iter().enumerate();
        weights.max_by(|a, b| a.1.total_cmp(b.1)).expect("a mixture is not empty").0
    }

    /// Halves the heaviest Gaussian until there are `count`. `coin` says which way each value of a half moves. If
    /// `ties`, the halves keep one covariance from now on.
    pub fn split_to(&mut self, count: usize, ties: bool, mut coin: impl FnMut() -> bool) {
        let length = SPLIT_STEP / (self.dimension() as f32).sqrt();
        for new in self.weights.len()..count {
            let (heaviest, mut owners) = (self.heaviest(), std::mem::take(&mut self.owners));
            if ties || !owners.is_empty() {
                owners.extend(owners.len()..new);
                owners.push(if ties { owners[heaviest] } else { new });
            }
            self.weights[heaviest] /= 2.0;
            *self = Self { owners, ..self.select(&Vec::from_iter((0..new).chain([heaviest]))) };
            let sharpness = self.sharpness(new);
            let step = sharpness.mapv(|it| it.sqrt() * if coin() { length } else { -length });
            let (rows, step) = match &mut self.superposed {
                Some(superposed) => (&mut superposed.means, step / sharpness),
                None => (&mut self.means_times_precisions, step),
            };
            rows.row_mut(heaviest).scaled_add(1.0, &step);
            rows.row_mut(new).scaled_add(-1.0, &step);
        }
        if self.superposed.is_some() {
            self.set_means(self.means());
        }
    }

    /// For features that are now multiplied by `matrix`. The variances stay as they are.
    pub fn transform_means(&mut self, matrix: &Array2<f32>) {
        self.set_means(self.means().dot(&matrix.t()));
    }

    /// A mixture on a square basis, as the diagonal one of the features' projections on the first `count` vectors.
    pub fn projected(&self, count: usize) -> Option<Self> {
        let means = self.means().dot(&self.basis()?.vectors().slice(s![..count, ..]).t());
        let precisions = self.precisions.slice(s![.., ..count]).to_owned();
        let diagonal = Self::diagonal(self.weights.clone(), means * &precisions, precisions);
        Some(Self { owners: self.owners.clone(), ..diagonal })
    }
}
