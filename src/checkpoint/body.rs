//! The body of a version 1 checkpoint, in order. A change here needs a new version and a migration.

use super::archive::{Archive, OUT_OF_RANGE, Outcome};
use crate::frame::Coordinates;
use crate::lyapunov::{Growth, History, Mark};
use crate::run::settings::check_tolerances;
use crate::run::{Run, Settings};

pub fn transfer(archive: &mut dyn Archive, run: &mut Run, settings: &mut Settings, has_differences: bool) -> Outcome {
    let n = run.plan.n;
    archive.reals([&mut settings.rtol, &mut settings.atol, &mut settings.fixed_step, &mut settings.first_step])?;
    archive.float(&mut settings.max_step)?;
    archive.reals(settings.state_atol.iter_mut().take(n))?;

    let clock = &mut run.clock;
    archive.reals([&mut clock.t, &mut clock.direction, &mut clock.proposal, &mut clock.anchor])?;
    archive.counts([&mut clock.steps_from_anchor])?;
    archive.reals([&mut clock.last_size, &mut clock.last_log_error])?;
    archive.flag(&mut clock.retrying)?;

    let (statistics, calls) = (&mut run.statistics, &mut run.store.calls);
    archive.counts([&mut statistics.steps, &mut statistics.rejections, &mut statistics.reimbeddings])?;
    archive.counts([&mut calls.field, &mut calls.matrix, &mut calls.products, &mut statistics.stiff_steps])?;
    archive.word(&mut statistics.stiffness_record)?;
    archive.counts(&mut statistics.column_rejections)?;

    transfer_point(archive, run)?;
    transfer_growth(archive, &mut run.growth)?;
    run.unit_triangle.iter_mut().try_for_each(|entry| archive.float(entry))?;
    match &mut run.store.differences {
        Some(differences) if has_differences => {
            archive.reals(differences.peaks.iter_mut().chain(differences.shrink.iter_mut()))
        }
        // The solver that reads the file has been given a Jacobian.
        None if has_differences => (0..2 * n).try_for_each(|_| archive.float(&mut 0.0)),
        _ => Ok(()),
    }
}

/// What version 2 adds to the end of version 1.
pub fn transfer_additions(archive: &mut dyn Archive, run: &mut Run) -> Outcome {
    archive.counts([&mut run.statistics.crossings])?;
    let mut wary_size = run.store.differences.as_ref().and_then(|differences| differences.wary_size).unwrap_or(0.0);
    archive.sizes([&mut wary_size])?;
    run.store
        .differences
        .iter_mut()
        .for_each(|differences| differences.wary_size = (wary_size > 0.0).then_some(wary_size));
    run.watch.transfer(archive, run.work.y().len())
}

/// Padding is left out, so the file does not depend on the register width.
fn transfer_point(archive: &mut dyn Archive, run: &mut Run) -> Outcome {
    let (work, coordinates) = (&mut run.work, run.plan.coordinates());
    let (layout, n) = (work.layout, run.plan.n);
    archive.reals(&mut work.point[layout.y()])?;
    for (j, label) in work.labels.iter_mut().enumerate() {
        if coordinates != Coordinates::Entries {
            archive.flag(&mut label.flipped)?;
            let has_pivot = matches!(coordinates, Coordinates::Rotators(_)) && j + 1 < n;
            archive.index(&mut label.pivot, if has_pivot { j + 1..n } else { j..j + 1 })?;
        }
        let first = if coordinates == Coordinates::Entries { 0 } else { j };
        for plane in work.point[layout.column(j)].chunks_exact_mut(layout.frame.ld) {
            archive.reals(&mut plane[first..n])?;
        }
    }
    Ok(())
}

fn transfer_growth(archive: &mut dyn Archive, growth: &mut Growth) -> Outcome {
    archive.reals([&mut growth.noted, &mut growth.spacing])?;
    for (column, history) in growth.columns.iter_mut().zip(&mut growth.histories) {
        archive.reals([
            &mut column.start,
            &mut column.sum,
            &mut column.compensation,
            &mut column.product,
            &mut history.spacing,
        ])?;
        let mut count = history.marks.len();
        archive.index(&mut count, 1..History::CAPACITY)?;
        history.marks.resize(count, Mark::default());
        for mark in [&mut column.origin, &mut column.window].into_iter().chain(&mut history.marks) {
            archive.reals([&mut mark.t, &mut mark.growth])?;
        }
    }
    Ok(())
}

/// Refuses what no run can have written, whatever the checksum says.
pub fn validate(run: &Run, settings: &Settings) -> Outcome {
    let (clock, n) = (&run.clock, run.plan.n);
    let steps = [settings.fixed_step, settings.first_step, clock.proposal, clock.last_size, run.growth.spacing];
    let on_grid = clock.anchor + clock.direction * settings.fixed_step * clock.steps_from_anchor as f64;
    let checks = [
        check_tolerances(settings.rtol, settings.atol).is_ok(),
        settings.state_atol.iter().take(n).all(|&atol| atol > 0.0),
        settings.max_step > 0.0 && steps.iter().all(|&step| step >= 0.0),
        [-1.0, 0.0, 1.0].contains(&clock.direction) && clock.last_log_error.abs() < 2000.0,
        settings.fixed_step == 0.0 || on_grid == clock.t,
        run.growth.columns.iter().all(|column| (1e-100..1e100).contains(&column.product)),
        (0..run.plan.p).all(|j| run.growth.log_r(j).is_finite()),
        run.store.differences.iter().all(|differences| {
            differences.peaks.iter().all(|&peak| peak >= 0.0) && differences.shrink.iter().all(|&factor| factor > 0.0)
        }),
        run.frame_is_sound(),
    ];
    if checks.contains(&false) { Err(OUT_OF_RANGE) } else { Ok(()) }
}
