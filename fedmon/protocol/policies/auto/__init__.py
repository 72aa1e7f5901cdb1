"""The policy `auto`: dual prediction, in which the sender alone judges and the receiver only obeys.

Theory of operation
-------------------

Both ends hold the same *path* (path.py), which predicts each reading to the bit: a base, which is nothing,
a seasonal profile or a tuned model, plus an offset that glides to a target. While the path is within ε of
the reading, the sender is silent and the receiver shows the path. When it is not, the sender sends an
*update*: the value at this reading, and the path from here on. That test, made with the receiver's own
arithmetic, is all that keeps the promise. Everything else only decides how soon the next update is due.

An update describes a path, not how it was found. So the receiver (decode_loop.py) is small and frozen as
codec 1, while the sender may use what the receiver never sees: every true reading, the history, a plan.

For each reading, the sender (encode_loop.py):

1. lets each *rule* propose the path that it would start now: hold the value, jump to a likely level
   (level.py), follow a trend, return to the mean, stand on the profile, take the tuned model's forecast, or
   take the path that did best after like moments of the past (analogues/);
2. runs each rule as a *candidate* (candidates.py): a simulated sender that follows this rule alone, and
   counts the messages that it saves against a deadband;
3. if the real path has missed, sends the proposal of the candidate with the best record (updates.py).

The deadband is the default, and a rule replaces it only on statistical evidence, since on a random walk any
lead is luck. A profile or a model (tuned_model.py) has to cross the wire first, so its size counts against
it as a price in messages. A plan can change the rules' settings and give them head starts (rule_settings.py).

Thresholds and counters narrow the band (bounds/limits.py), for the real path and the candidates alike. A
counter has only the rules whose paths cannot fall.

Both loops are compiled and allocate nothing. ends.py wraps them, and between their calls searches for
periods and makes room for profiles and models.

Two variants have codecs of their own. predictor_pool.py runs FEDAMON's predictors, or a user's, beside all
this, and hands over to one that sends less. delay/ is for a sender that may hold readings back: seeing
ahead, it needs no candidates, and fits a block of events to the readings in sight.
"""
