"""Do temperature and voltage predict a capacitor's life, and does a curved model do better?"""

import pandas as pd
from sklearn.model_selection import GridSearchCV, StratifiedKFold, cross_val_score
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

import survfit as sf

capacitors = sf.datasets.load("capacitor")
X = capacitors[["celsius", "volts"]]
y = sf.Surv(capacitors["hours"], capacitors["failed"])

# Give every fold its share of the failures.
folds = list(StratifiedKFold(4, shuffle=True, random_state=0).split(X, capacitors["failed"]))

pipeline = Pipeline(
    [
        ("scale", StandardScaler()),
        ("terms", PolynomialFeatures(include_bias=False)),
        # Two temperatures can't determine a square. The penalty settles that term.
        ("life", sf.WeibullAFT(penalty=1.0)),
    ]
)

# The score is the held-out log-likelihood per unit, which counts the survivors too.
grid = {"terms__degree": [1, 2], "life__penalty": [1.0, 10.0, 100.0]}
search = GridSearchCV(pipeline, grid, cv=folds).fit(X, y)
scores = pd.DataFrame(search.cv_results_["params"])
print(scores.assign(score=search.cv_results_["mean_test_score"]).round(3), end="\n\n")

best = search.best_estimator_
concordance = cross_val_score(best, X, y, cv=folds, scoring=sf.concordance_scorer).mean()
median = best.predict(pd.DataFrame({"celsius": [170], "volts": [200]}))[0]

form = "straight-line" if search.best_params_["terms__degree"] == 1 else "curved"
print(f"Answer: the {form} model predicts best.")
print(f"It puts {concordance:.0%} of held-out pairs in the right order; chance would give 50%.")
print(f"Its median life at 170 C and 200 V is {median:,.0f} hours.")
