"""Fitted trees, forests and boosting as plain arrays.

scikit-learn keeps trees in compiled objects whose layout changes between releases. Their nodes are
copied out when a model is saved, and are traversed here when it is loaded.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import special
from sklearn.base import BaseEstimator, ClassifierMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_array, check_is_fitted, check_X_y

from skwind._runtime.jit import kernel
from skwind._validation.parameters import check_option

if TYPE_CHECKING:
    from sklearn.ensemble import GradientBoostingClassifier, HistGradientBoostingClassifier
    from sklearn.tree._tree import Tree

TREE_CLASSES = {
    "sklearn.tree": ("DecisionTreeClassifier", "ExtraTreeClassifier"),
    "sklearn.ensemble": (
        *("RandomForestClassifier", "ExtraTreesClassifier"),
        *("GradientBoostingClassifier", "HistGradientBoostingClassifier"),
    ),
}
_LEAF = -1


class _Tree(NamedTuple):
    """One entry per node. A row goes left if its feature is at most the threshold."""

    feature: np.ndarray
    threshold: np.ndarray
    missing_left: np.ndarray
    left: np.ndarray
    right: np.ndarray
    values: np.ndarray  # (nodes, outputs): what a leaf adds to the sum


class SavedTrees(ClassifierMixin, BaseEstimator):
    """What a fitted tree classifier becomes in a saved model. It predicts as the original did.

    Parameters
    ----------
    estimator : classifier
        The original, unfitted. ``fit`` fits a clone of it, and takes its trees.
    """

    def __init__(self, estimator: BaseEstimator) -> None:
        self.estimator = estimator

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = get_tags(self.estimator).input_tags.allow_nan
        return tags

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit a clone of the estimator, and keep its trees."""
        X, y = check_X_y(X, y, ensure_all_finite="allow-nan")
        return self._copy_trees(clone(self.estimator).fit(X, y))

    def predict_proba(self, X: ArrayLike) -> np.ndarray:
        """The probability of each class, of shape (rows, classes)."""
        check_is_fitted(self)
        rows = check_array(X, dtype=self.precision_, ensure_all_finite="allow-nan")
        if rows.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {rows.shape[1]} features, but SavedTrees is expecting "
                f"{self.n_features_in_} features as input."
            )
        sums = self.baseline_ + self._sum_leaves(rows)
        if self.link_ == "identity":
            return sums
        if sums.shape[1] == 1:  # Boosting two classes gives the log odds of the second.
            sums = np.column_stack([np.zeros(len(sums)), sums])
        return special.softmax(sums, axis=1)

    def predict(self, X: ArrayLike) -> np.ndarray:
        """The likeliest class of each row."""
        probabilities = self.predict_proba(X)
        return self.classes_[probabilities.argmax(axis=1)]

    def _sum_leaves(self, rows: np.ndarray) -> np.ndarray:
        rows = np.ascontiguousarray(rows, float)
        nodes = _Tree(**self.nodes_)
        return _traverse(rows, self.roots_, *nodes)

    def _copy_trees(self, fitted: BaseEstimator) -> Self:
        name = type(fitted).__name__
        if getattr(fitted, "n_outputs_", 1) != 1:
            raise ValueError(f"a {name} with several outputs cannot be saved; fit one for each")
        self.classes_, self.n_features_in_ = fitted.classes_, fitted.n_features_in_
        is_boosted = "Boosting" in name
        is_histogram = name.startswith("Hist")
        # Only the histogram kind compares features in double precision.
        self.precision_ = "float64" if is_histogram else "float32"
        self.link_ = "softmax" if is_boosted else "identity"
        if is_histogram:
            trees = list(_histogram_trees(fitted))
        elif is_boosted:
            trees = list(_boosted_trees(fitted))
        else:
            trees = list(_voting_trees(fitted))
        self._join(trees)

        self.baseline_ = np.zeros(trees[0].values.shape[1])
        if is_boosted:
            # What the trees are added to is private, so it is derived from one prediction.
            row = np.zeros((1, self.n_features_in_))
            self.baseline_ = np.ravel(fitted.decision_function(row)) - self._sum_leaves(row)[0]
        if hasattr(fitted, "feature_importances_"):
            self.feature_importances_ = fitted.feature_importances_
        return self

    def _join(self, trees: list[_Tree]) -> None:
        """Put the trees end to end. Children are counted from their parent, which packs well."""
        sizes = [len(tree.feature) for tree in trees]
        self.roots_ = np.cumsum([0, *sizes[:-1]])
        columns = zip(*trees, strict=True)
        joined = _Tree._make(map(np.concatenate, columns))
        own_number = np.concatenate([np.arange(size) for size in sizes])
        is_leaf = joined.feature == _LEAF
        self.nodes_ = _Tree(
            feature=joined.feature.astype(np.int32),
            threshold=np.where(is_leaf, 0.0, joined.threshold),
            missing_left=joined.missing_left.astype(bool),
            left=np.where(is_leaf, 0, joined.left - own_number).astype(np.int32),
            right=np.where(is_leaf, 0, joined.right - own_number).astype(np.int32),
            values=np.where(is_leaf[:, None], joined.values, 0.0),
        )._asdict()

    def _check_fitted_values(self) -> None:
        """The compiled traversal checks no index, and a model's file may have been edited."""
        check_option("link_", self.link_, ("identity", "softmax"))
        check_option("precision_", self.precision_, ("float32", "float64"))
        nodes = _Tree(**self.nodes_)
        roots = self.roots_
        if not (_has_shapes(nodes, roots) and _stays_within(nodes, roots, self.n_features_in_)):
            raise ValueError("the nodes of its trees do not form trees")


def _has_shapes(nodes: _Tree, roots: np.ndarray) -> bool:
    """Whether the indices are rows of integers, and every array has an entry for each node."""
    n_nodes = len(nodes.feature)
    for indices in (nodes.feature, nodes.left, nodes.right, roots):
        if indices.ndim != 1 or indices.dtype.kind != "i":
            return False
    return all(len(array) == n_nodes for array in nodes) and nodes.values.ndim == 2


def _stays_within(nodes: _Tree, roots: np.ndarray, n_features: int) -> bool:
    """Whether every traversal ends, and meets only nodes and features that exist."""
    n_nodes = len(nodes.feature)
    splits = np.flatnonzero(nodes.feature != _LEAF)
    steps = np.array([nodes.left[splits], nodes.right[splits]], np.int64)
    leads_onward = (steps > 0) & (splits + steps < n_nodes)
    feature_exists = (nodes.feature >= _LEAF) & (nodes.feature < n_features)
    root_exists = (roots >= 0) & (roots < n_nodes)
    return bool(leads_onward.all() and feature_exists.all() and root_exists.all())


def saved_trees(fitted: BaseEstimator) -> SavedTrees:
    """The trees of a fitted classifier of one of the `TREE_CLASSES`."""
    return SavedTrees(clone(fitted))._copy_trees(fitted)


def _nodes_of(tree: "Tree", values: np.ndarray) -> _Tree:
    feature = np.where(tree.children_left < 0, _LEAF, tree.feature)
    left, right = tree.children_left, tree.children_right
    return _Tree(feature, tree.threshold, tree.missing_go_to_left, left, right, values)


def _voting_trees(fitted: BaseEstimator) -> Iterator[_Tree]:
    members = getattr(fitted, "estimators_", [fitted])
    for member in members:
        weights = member.tree_.value[:, 0]
        shares = weights / weights.sum(axis=1, keepdims=True)
        yield _nodes_of(member.tree_, shares / len(members))


def _boosted_trees(fitted: "GradientBoostingClassifier") -> Iterator[_Tree]:
    if fitted.loss != "log_loss" or fitted.init not in (None, "zero"):
        raise ValueError(
            "a GradientBoostingClassifier can be saved as JSON only with its default loss and init"
        )
    for stage in fitted.estimators_:
        # A stage has a tree for each output, which adds nothing to the others.
        for output, member in zip(np.eye(len(stage)), stage, strict=True):
            values = fitted.learning_rate * member.tree_.value[:, 0]
            yield _nodes_of(member.tree_, values * output)


def _histogram_trees(fitted: "HistGradientBoostingClassifier") -> Iterator[_Tree]:
    if fitted.is_categorical_ is not None:
        raise ValueError(
            "a HistGradientBoostingClassifier can be saved as JSON only without categorical "
            "features; encode them as numbers"
        )
    # scikit-learn offers no public way to these trees.
    for stage in fitted._predictors:
        for output, predictor in zip(np.eye(len(stage)), stage, strict=True):
            nodes = predictor.nodes
            yield _Tree(
                feature=np.where(nodes["is_leaf"], _LEAF, nodes["feature_idx"]),
                threshold=nodes["num_threshold"],
                missing_left=nodes["missing_go_to_left"],
                left=nodes["left"].astype(np.int64),
                right=nodes["right"].astype(np.int64),
                values=nodes["value"][:, None] * output,
            )


@kernel
def _traverse(
    rows: np.ndarray,
    roots: np.ndarray,
    feature: np.ndarray,
    threshold: np.ndarray,
    missing_left: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    values: np.ndarray,
) -> np.ndarray:
    sums = np.zeros((len(rows), values.shape[1]))
    for root in roots:
        for row in range(len(rows)):
            node = root
            while feature[node] != _LEAF:
                value = rows[row, feature[node]]
                goes_left = missing_left[node] if np.isnan(value) else value <= threshold[node]
                node += left[node] if goes_left else right[node]
            for output in range(values.shape[1]):
                sums[row, output] += values[node, output]
    return sums
