// Package conduct keeps what this validator knows of each peer. From that it decides whom to wait for, which
// parents to choose, and whom to name as late. All the policies on peers that misbehave are here, and
// docs/policies.md describes them. They never change what is valid, so a mistake here costs time or progress, but
// not agreement.
//
// A faulty peer can cost bytes or time. Package budget limits the bytes, without needing to know who is faulty. For
// time, the validator has to judge its peers. It charges each peer for the delays that the peer causes, and
// suspects one that owes too much. It tells all peers of its suspects in a report. Each validator is in one
// [State]:
//
//	           owes too much time       an honest validator reports it
//	Trusted ──────────────────────▶ Suspect ─────────────────────────▶ Shunned
//	   ▲  ◀────────────────────────         ◀─────────────────────────
//	   │       its penalty ends                 the reports lapse
//	   │
//	   └── its twins pass the horizon ── Barred ◀── signs a round twice, in any state
//
// The reports of others can also take a peer straight from Trusted to Shunned. The state answers three questions:
//
//	          Do rounds wait for it?   Do own blocks reference it?         Is its answer waited for?
//	Trusted   yes, unless silent       yes, as far as the budget goes      yes
//	Suspect   no                       yes, as far as the budget goes      no
//	Shunned   no                       later, or if the quorum needs it    no
//	Barred    no                       only if the quorum needs it         no
//
// A peer is silent from a timeout that it misses until its next block arrives. A block is avoided if own blocks
// vote for it only to complete a quorum, because its author is shunned or barred, or because it exceeds the budget.
// Apart from its state, a peer may say that it is behind: see [Conduct.Behind].
//
// # How long the faulty can delay rounds
//
// A leader is overdue once tuning.UsualDelay has passed since its round got a quorum. Up to then its lateness is
// free, and can only cost it its slots. The delay counts from the quorum, so the rounds of a lap share one free
// delay, whatever the overlap. All peers together may be overdue by one LeaderTimeout, and each peer also has a
// part of a second LeaderTimeout, in proportion to its stake. So however the faulty divide their stake, they are
// all suspects after about two timeouts of waiting, and a tuning.Moment more for each of the smallest.
//
// None of this may get in the way of the protocol's argument for progress. So once nothing has committed for
// tuning.RotationRounds, nobody is shunned, rounds have no guide, and rounds wait for suspects too.
//
// [Conduct.Check] checks these invariants:
//   - A validator trusts itself.
//   - No more stake is suspected, and no more is shunned, than a quorum can spare.
//   - A peer is shunned only while those who report it must include an honest validator.
package conduct
