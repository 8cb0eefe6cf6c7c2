"""Logistic and multinomial models, and support vector machines."""

import cvxpy as cp
import numpy as np

from benchmarks.data.generated import design, gaussian_kernel, sized, sparse_truth, survey_answers
from benchmarks.data.packaged import learning
from benchmarks.model import model


@model("classic", "large", peer="CLARABEL")
def logistic_l1(rng, size):
    X, y = survey_answers(rng, *sized(size, 32561))
    w, v = cp.Variable(123), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 10 * cp.norm1(w)))


@model("real", peer="CLARABEL")
def tumour_logistic(rng, size):
    X, y = learning("breast_cancer", size)
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum(cp.logistic(-cp.multiply(2 * y - 1, X @ w + b)))
    return cp.Problem(cp.Minimize(loss + cp.norm1(w)))


@model("stress", "large", "held-out", peer="SCS")
def wide_elastic_logistic(rng, size):
    m, n = sized(size, 300, 5000)
    X, w, v = design(rng, m, n), cp.Variable(n), cp.Variable()
    y = np.where(X @ sparse_truth(rng, n, 0.005) + rng.logistic(size=m) > 0, 1, -1)
    loss = cp.sum(cp.logistic(-cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 8 * cp.norm1(w) + cp.sum_squares(w)))


@model("loop", "small")
def classifiers(rng):
    for _ in range(20):
        X, w = design(rng, 200, 20), cp.Variable(20)
        labels = np.sign(X[:, :5].sum(axis=1) + 2 * rng.logistic(size=200))
        loss = cp.sum(cp.logistic(-cp.multiply(labels, X @ w)))
        yield cp.Problem(cp.Minimize(loss + cp.norm1(w)))


@model("classic", "large", peer="SCS")
def softmax(rng, size):
    m, n = sized(size, 2000, 50)
    X = design(rng, m, n)
    scores = X @ rng.standard_normal((n, 8)) / np.sqrt(n) * 2 + rng.gumbel(size=(m, 8))
    Y = np.eye(8)[scores.argmax(axis=1)]
    W = cp.Variable((n, 8))
    loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(Y, X @ W))
    return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(W)))


@model("hard", peer="SCS")
def wide_multinomial(rng, size):
    m, n = sized(size, 150, 300)
    X = design(rng, m, n) * rng.lognormal(1, 1, n) + rng.uniform(0, 10, n)
    labels = np.eye(4)[(X[:, :4] / X[:, :4].std(axis=0) + rng.gumbel(size=(m, 4))).argmax(axis=1)]
    W, v = cp.Variable((n, 4)), cp.Variable((1, 4))
    loss = cp.sum(cp.log_sum_exp(X @ W + v, axis=1)) - cp.sum(cp.multiply(labels, X @ W + v))
    return cp.Problem(cp.Minimize(loss + 3 * cp.sum(cp.abs(W))))


@model("real", peer="SCS")
def digits_multinomial(rng, size):
    X, y = learning("digits", size / 2)
    W = cp.Variable((X.shape[1], 10))
    loss = cp.sum(cp.log_sum_exp(X @ W, axis=1)) - cp.sum(cp.multiply(np.eye(10)[y], X @ W))
    return cp.Problem(cp.Minimize(loss + 10 * cp.sum_squares(W)))


@model("classic", "large", peer="PIQP")
def hinge_svm(rng, size):
    X, y = survey_answers(rng, *sized(size, 32561))
    w, v = cp.Variable(123), cp.Variable()
    loss = cp.sum(cp.pos(1 - cp.multiply(y, X @ w + v)))
    return cp.Problem(cp.Minimize(loss + 5 * cp.sum_squares(w)))


@model("varied", "large", peer="PIQP")
def svm_with_slacks(rng, size):
    m, n = sized(size, 6000, 100)
    X = design(rng, m, n)
    y = np.sign(X @ rng.standard_normal(n) + 3 * rng.standard_normal(m))
    w, b, slack = cp.Variable(n), cp.Variable(), cp.Variable(m)
    margins = [cp.multiply(y, X @ w + b) >= 1 - slack, slack >= 0]
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(w) + cp.sum(slack)), margins)


@model("hard", peer="PIQP")
def tied_svm(rng, size):
    X, y = survey_answers(rng, *sized(size, 20000))
    w, v = cp.Variable(123), cp.Variable()
    return cp.Problem(
        cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(y, X @ w + v))) + 0.1 * cp.norm1(w))
    )


@model("real", peer="CLARABEL")
def digits_svm(rng, size):
    X, y = learning("digits", size)
    w, b = cp.Variable(X.shape[1]), cp.Variable()
    loss = cp.sum(cp.pos(1 - cp.multiply(2 * (y % 2) - 1, X @ w + b)))
    return cp.Problem(cp.Minimize(loss + 0.5 * cp.sum_squares(w)))


@model("classic", "large", peer="CLARABEL")
def kernel_svm(rng, size):
    (n,) = sized(size, 3000)
    X, y = survey_answers(rng, n)
    gram = (X @ X.T).toarray()
    squares = np.diag(gram)
    Q = np.outer(y, y) * np.exp(-(2.0**-3) * (squares[:, None] + squares - 2 * gram))
    a = cp.Variable(n)
    loss = 0.5 * cp.quad_form(a, cp.psd_wrap(Q)) - cp.sum(a)
    return cp.Problem(cp.Minimize(loss), [a >= 0, a <= 10, y @ a == 0])


@model("stress", "large", "held-out", peer="HIGHS")
def one_class_svm(rng, size):
    _, K = gaussian_kernel(rng, *sized(size, 2000))
    a = cp.Variable(len(K), nonneg=True)
    rows = [a <= 10 / len(K), cp.sum(a) == 1]
    return cp.Problem(cp.Minimize(cp.quad_form(a, cp.psd_wrap(K))), rows)
