"""Every comparison, with how often a long search takes it. A new feature adds its own here."""

from search import abundances, runs, signals, stated_errors

# The quick ones come more often, so that each gets a like share of the time.
WEIGHTS = {
    signals.waves_at_many_frequencies_against_one: 8,
    signals.tails_of_the_shipped_tables_against_the_integral: 6,
    signals.waves_in_a_likelihood_against_the_integral: 8,
    signals.signals_of_a_batch_against_one_spectrum: 2,
    signals.integrals_over_frequency_against_plain_sums: 2,
    abundances.a_scan_of_a_function_against_each_verdict: 3,
    abundances.a_scan_by_an_emulator_against_each_verdict: 4,
    abundances.a_function_against_the_built_in_family: 4,
    abundances.numbers_of_collapse_in_a_batch_against_each_alone: 2,
    abundances.an_exclusion_curve_against_a_verdict: 1,
    stated_errors.one_coarse_table_against_its_function: 4,
    stated_errors.tables_with_gaps_against_their_function: 2,
    stated_errors.a_tabulated_function_against_itself_after_an_edit: 1,
    stated_errors.a_tuned_function_against_itself: 1,
    runs.a_targeted_posterior_against_quadrature: 1,
    runs.a_mixture_of_theories_against_quadrature: 1,
    runs.a_report_from_a_file_against_one_from_memory: 1,
    runs.a_run_file_against_python: 2,
    runs.the_limits_of_a_run_against_each_ratio: 4,
}
BY_NAME = {comparison.__name__: comparison for comparison in WEIGHTS}
