"""Factors of handwritten digits.

scikit-learn ships 1,797 digits, each an 8 x 8 grid that counts the inked pixels in 4 x 4 cells of a
scan (E. Alpaydin and C. Kaynak, UCI Machine Learning Repository). A count is 0 to 16: binomial.
"""

import numpy as np
from numpy.typing import NDArray
from sklearn.datasets import load_digits
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier

from expfa import EFM
from expfa.families import Binomial

ink, digit = load_digits(return_X_y=True)
used = ink.std(axis=0) > 0.5  # some cells at the edges are next to always blank
train, test, train_digit, test_digit = train_test_split(ink[:, used], digit, random_state=0)

model = EFM(n_components=10, family=Binomial(trials=16))
train_scores = model.fit_transform(train)
print(f"Fitted 10 factors to {len(train)} digits in {model.n_iter_} iterations.")

classifier = KNeighborsClassifier().fit(train_scores, train_digit)
accuracy = classifier.score(model.transform(test), test_digit)
print(f"Nearest neighbours in those 10 scores recognise {accuracy:.1%} of {len(test)} new digits.")

# NaN is missing. Hide a third of each new digit, and predict it from the rest.
hidden = np.random.default_rng(0).random(test.shape) < 1 / 3
damaged = np.where(hidden, np.nan, test)
restored = model.impute(damaged)
gaussian = EFM(n_components=10, family="gaussian").fit(train).impute(damaged)
means = np.where(hidden, train.mean(axis=0), test)

print("\nPredicting a hidden third of the cells:")
print(f"{'':18}{'mean error':>12}{'outside 0..16':>16}")
for name, guess in ("binomial factors", restored), ("Gaussian factors", gaussian), ("means", means):
    error, impossible = np.abs(guess - test)[hidden], ((guess < 0) | (guess > 16))[hidden]
    print(f"{name:18}{error.mean():12.2f}{impossible.mean():16.1%}")


def draw(counts: NDArray[np.float64]) -> list[str]:
    grid = np.zeros(64)
    grid[used] = counts
    cells = ["? " if np.isnan(count) else 2 * " .:*#"[round(count / 4)] for count in grid]
    return ["".join(cells[start : start + 8]) for start in range(0, 64, 8)]


for row in range(2):
    print(f"\n{f'a new {test_digit[row]}':20}{'with gaps':20}restored")
    for lines in zip(draw(test[row]), draw(damaged[row]), draw(restored[row]), strict=True):
        print("    ".join(lines).rstrip())
