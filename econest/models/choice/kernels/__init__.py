"""Likelihoods and probabilities of the logit models, as pure functions of arrays.

One padded layout serves every model. The first axis is the person, so a block of persons is a
slice of each array, and sums over blocks give the whole sample's.

==============  ==============================================  ===================================
``attributes``  persons × situations × alternatives × columns   float; finite in the padding too
``available``   persons × situations × alternatives             bool
``chosen``      persons × situations                            int, the chosen alternative's place
``draws``       persons × random coefficients × draws           float, see ``Mixing.standardize``
``weights``     persons                                         float, or None
==============  ==============================================  ===================================

A cross-section has one situation per person. An alternative outside a choice set is not
``available``. A situation that only pads a short panel has no alternative available, and
``chosen`` 0; it adds nothing to the likelihood, and its probabilities and log-sum are 0. In any
other situation the chosen alternative must be available. Only the nested logit needs each
alternative to keep its place from one situation to the next.

The modules ``conditional``, ``nested`` and ``mixed`` each have ``loglike``, whose ``order`` asks
for the value (0), the scores too (1) or the Hessian too (2). ``probabilities`` and ``log_sum``
(for the mixed logit, in ``mixed_prediction``) return a pair: the values and, if asked, their
Jacobian, with the parameters on the last axis. Nothing here checks its input, keeps state or
gives a floating-point warning: parameters at which a model is undefined give a non-finite value.
"""
