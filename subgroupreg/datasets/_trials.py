"""Loaders for the shipped files."""

from importlib.resources import files
from pathlib import Path

import pandas as pd


def _read(name: str) -> pd.DataFrame:
    with (files(__package__) / "data" / f"{name}.csv").open("rb") as source:
        return pd.read_csv(source)


def load_opt() -> pd.DataFrame:
    """Load the Obstetrics and Periodontal Therapy trial: 823 pregnant women.

    Women with gum disease were randomised to periodontal therapy during
    pregnancy, or to control.

    Returns
    -------
    DataFrame
        ==================  ======================================================
        id                  participant number
        clinic              enrolling centre: KY, MN, MS or NY
        treat               1 for periodontal therapy, 0 for control
        education           years of schooling: under 8, 8 to 12, or over 12
        black               1 if she identified as Black
        assistance          1 if a government agency paid for the delivery
        hypertension        1 for chronic hypertension at baseline
        diabetes            1 for diabetes at baseline
        tobacco             1 for a history of tobacco use
        previous_pregnancy  1 if she had been pregnant before
        age                 years, at baseline
        bmi                 body mass index
        teeth               teeth that met the trial's definition of disease
        pd_base             mean pocket depth at baseline, mm
        bop_base            per cent of sites that bled on probing at baseline
        cal_base            mean clinical attachment level at baseline, mm
        gingival_base       mean gingival index at baseline, 0 to 3
        plaque_base         mean plaque index at baseline, 0 to 3
        pd_final            mean pocket depth at the fifth visit, mm
        bop_final           per cent of sites that bled at the fifth visit
        cal_final           mean clinical attachment level at the fifth visit, mm
        gestation           gestational age at the end of pregnancy, days
        birthweight         grams
        ==================  ======================================================

    Notes
    -----
    Source and credit: Michalowicz et al. (2006), by way of the R package
    ``medicaldata`` (Peter Higgins). Terms of use: that package's MIT licence.

    Examples
    --------
    >>> sgr.datasets.load_opt().shape
    (823, 23)
    """
    return _read("opt")


def load_nsw() -> pd.DataFrame:
    """Load the National Supported Work job-training experiment: 722 workers.

    Returns
    -------
    DataFrame
        =====  ==============================================
        trt    1 for job training, 0 for control
        age    years
        educ   years of schooling
        black  1 if Black
        hisp   1 if Hispanic
        marr   1 if married
        nodeg  1 if without a high-school diploma
        re74   earnings in 1974, dollars; missing for many
        re75   earnings in 1975, before training, dollars
        re78   earnings in 1978, after training, dollars
        =====  ==============================================

    Notes
    -----
    Source and credit: LaLonde (1986) and Dehejia and Wahba (1999), by way of the
    R package ``DAAG`` (Maindonald and Braun). Terms of use: that package's
    licence, the GPL, version 3.

    Examples
    --------
    >>> sgr.datasets.load_nsw().shape
    (722, 10)
    """
    return _read("nsw")


def load_btheb() -> pd.DataFrame:
    """Load the Beat the Blues depression trial: 100 patients, a row per planned visit.

    Returns
    -------
    DataFrame
        ============  ==========================================================
        id            patient number
        treat         1 for the computer-delivered therapy, 0 for usual care
        drug          1 if taking antidepressants
        long_episode  1 if the current episode had lasted over six months
        bdi_pre       Beck Depression Inventory II before treatment
        month         2, 4, 6 or 8
        bdi           the inventory at that visit; missing after dropout
        ============  ==========================================================

    Notes
    -----
    Source and credit: Proudfoot et al. (2003), by way of the R package ``HSAUR``
    (Everitt and Hothorn). Terms of use: that package's licence, the GPL, version
    2 or 3.

    Examples
    --------
    >>> sgr.datasets.load_btheb().shape
    (400, 7)
    """
    return _read("btheb")


def load_calcium() -> pd.DataFrame:
    """Load a simulated calcium supplementation trial: 351 rows, no real patients.

    The trial of Zhou et al. (2022) is not public. These rows are one draw of
    :func:`simulate_calcium`. All covariates have mean 0 and variance 1.

    Returns
    -------
    DataFrame
        =========  ==================================================
        y          simulated blood lead in the third trimester
        CA         1 for calcium, 0 for placebo
        age        the mother's age
        weight     her weight
        education  her years of schooling
        marriage   whether she is married (two values)
        parity     her number of pregnancies
        bDCA       her dietary calcium at baseline
        bPB        her blood lead at baseline
        =========  ==================================================

    Notes
    -----
    Source: simulated from the published estimates. Terms of use: BSD 3-clause.

    Examples
    --------
    >>> sgr.datasets.load_calcium().shape
    (351, 9)
    """
    return _read("calcium")


def load_gbsg() -> pd.DataFrame:
    """Load the German Breast Cancer Study Group's trial: 686 women with positive nodes.

    Those on hormonal therapy are older than the others, so adjust for age.

    Returns
    -------
    DataFrame
        =======  =============================================================
        pid      patient number
        age      years
        meno     1 if past the menopause
        size     of the tumour, mm
        grade    of the tumour, 1 to 3
        nodes    positive lymph nodes
        pgr      progesterone receptors, fmol/l
        er       oestrogen receptors, fmol/l
        hormon   1 for hormonal therapy
        rfstime  days to recurrence, death or the last follow-up
        status   1 for recurrence or death
        =======  =============================================================

    Notes
    -----
    Source and credit: the German Breast Cancer Study Group, as used by Royston and
    Altman (2013), by way of the R package ``survival`` (Terry Therneau).
    Terms of use: that package's licence, the LGPL, version 2 or later.

    Examples
    --------
    >>> sgr.datasets.load_gbsg().shape
    (686, 11)
    """
    return _read("gbsg")


def load_colon() -> pd.DataFrame:
    """Load a trial of adjuvant chemotherapy for colon cancer: 929 patients, a row each.

    Returns
    -------
    DataFrame
        ===============  =====================================================
        id               patient number
        rx               Obs (observation), Lev (levamisole) or Lev+5FU
        sex              1 for male
        age              years
        obstruct         1 if the tumour obstructed the colon
        perfor           1 if the colon was perforated
        adhere           1 if it adhered to nearby organs
        nodes            positive lymph nodes; some missing
        node4            1 for more than four of them
        differ           differentiation, 1 (well) to 3 (poor); some missing
        extent           local spread, 1 to 4
        surg             1 for a long time from surgery to registration
        time             days to death or the last follow-up
        status           1 for death
        recurrence_time  days to recurrence or the last follow-up
        recurrence       1 for recurrence
        ===============  =====================================================

    Notes
    -----
    Source and credit: Moertel et al. (1990), by way of the R package ``survival``
    (Terry Therneau). Terms of use: that package's licence, the LGPL, version 2 or
    later.

    Examples
    --------
    >>> sgr.datasets.load_colon().shape
    (929, 16)
    """
    return _read("colon")


def load_rhdnase() -> pd.DataFrame:
    """Load the rhDNase trial in cystic fibrosis: 647 patients, a row each.

    Returns
    -------
    DataFrame
        ========  ============================================================
        id        patient number
        inst      enrolling institution
        trt       1 for rhDNase, 0 for placebo
        fev       forced expiratory volume at enrolment
        days      length of follow-up
        episodes  exacerbations that began after enrolment
        ========  ============================================================

    Notes
    -----
    Source and credit: Genentech's trial of 1992, by way of the R package
    ``survival`` (Terry Therneau). Terms of use: that package's licence, the LGPL,
    version 2 or later.

    Examples
    --------
    >>> sgr.datasets.load_rhdnase().shape
    (647, 6)
    """
    return _read("rhdnase")


def load_indo_rct() -> pd.DataFrame:
    """Load a trial of indomethacin against pancreatitis after ERCP: 602 patients.

    Returns
    -------
    DataFrame
        =======  =============================================================
        id       patient number
        site     centre: UM, IU, UK or Case
        rx       indomethacin or placebo
        outcome  1 for pancreatitis after the procedure
        age      years
        gender   female or male
        risk     a risk score, 1 to 5.5
        sod      1 for dysfunction of the sphincter of Oddi
        pep      1 for pancreatitis after an earlier ERCP
        recpanc  1 for recurrent pancreatitis
        psphinc  1 for a pancreatic sphincterotomy
        precut   1 if a pre-cut was needed
        difcan   1 if cannulation was difficult
        paninj   1 if contrast was injected into the pancreas
        pdstent  1 if a pancreatic stent was placed
        train    1 if a trainee took part
        =======  =============================================================

    Notes
    -----
    Source and credit: Elmunzer et al. (2012), by way of the R package
    ``medicaldata`` (Peter Higgins). Terms of use: that package's MIT licence.

    Examples
    --------
    >>> sgr.datasets.load_indo_rct().shape
    (602, 16)
    """
    return _read("indo_rct")


def load_nhefs() -> pd.DataFrame:
    """Load a cohort of 1629 smokers, of whom some quit. It is not a randomised trial.

    Returns
    -------
    DataFrame
        ============  ========================================================
        quit          1 for those who stopped smoking between 1971 and 1982
        gain          kilograms gained over those years; missing for 63
        age           years, in 1971 as are all the columns below
        weight        kilograms
        cigarettes    smoked a day
        years_smoked  years
        sex           female or male
        race          white or other
        education     the highest reached, in five levels
        exercise      in recreation: much, moderate or little
        active        in a usual day: very, moderately or inactive
        ============  ========================================================

    Notes
    -----
    Source and credit: the NHANES I Epidemiologic Follow-up Study, as used by Hernan and Robins
    (2020), by way of the R package ``causaldata`` (Nick Huntington-Klein and Malcolm Barrett).
    Terms of use: that package's MIT licence.

    Examples
    --------
    >>> sgr.datasets.load_nhefs().shape
    (1629, 11)
    """
    return _read("nhefs")


def adam_folder() -> Path:
    """Return the folder of a small simulated study in ADaM's layout, with its ``plan.toml``.

    Its 320 patients are no real people. The drug lowers a symptom score (``adeff.csv``), twice as
    much at a BMI of 30 or more. It delays relapse (``adtte.csv``), and causes nausea and dizziness
    (``adae.csv``). ``adsl.csv`` has the subjects.

    Examples
    --------
    >>> sgr.read(sgr.datasets.adam_folder() / "adsl.csv").shape
    (320, 11)
    """
    return Path(__file__).parent / "data" / "adam"
