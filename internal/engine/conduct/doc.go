// Package conduct keeps what is known of each member of the committee, and from that decides
// whom to wait for, whom to link and whom to name as late. All policy on members that misbehave
// is here. It never changes what is valid, so a mistake costs progress or time, and not agreement.
//
// Each member is in one [State]:
//
//	           owes too much time       an honest validator reports it
//	Trusted ──────────────────────▶ Suspect ─────────────────────────▶ Shunned
//	   ▲  ◀────────────────────────         ◀─────────────────────────
//	   │       its penalty ends                 the reports lapse
//	   │
//	   └── its twins pass the horizon ── Barred ◀── signs a round twice, in any state
//
// Others' reports can also take a member straight from Trusted to Shunned. The state answers
// the three questions that matter:
//
//	          Do rounds wait for it?   Do own blocks link it?              Is its answer waited for?
//	Trusted   yes, unless silent       yes, as far as the budget goes      yes
//	Suspect   no                       the same                            no
//	Shunned   no                       later, or if the quorum needs it    no
//	Barred    no                       only if the quorum needs it         no
//
// A member is silent from a timeout that it misses until its next block. Once nothing has
// committed for a whole rotation of leaders, nobody is shunned and rounds wait for suspects too.
//
// Apart from its state, a peer may say that it is behind: see [Conduct.Behind]. What an own block may
// link at once is limited by package budget.
//
// The invariants, which [Conduct.Check] checks:
//   - A validator trusts itself.
//   - No more stake is suspected, and no more is shunned, than a quorum can spare.
//   - A member is shunned only while its reporters must include an honest validator.
package conduct
