package tuning

// A Policy is a local rule that the protocol would be safe without, or a set of such rules.
// Each has a scenario in internal/sim that gets clearly worse when it is switched off.
type Policy uint64

// The policies, by the package that applies them. docs/policies.md describes each.
const (
	// Package conduct: whom to wait for.

	EarlyProduction Policy = 1 << iota // A leader that a weak quorum blames is not awaited.
	SkipSilent                         // A leader that has missed a timeout is not awaited.
	CleanQuorum                        // A round waits for a quorum that needs no vote for a shunned peer.
	Patience                           // The timeout grows while nothing commits.
	Guides                             // While no slot gets decided, all copy the votes of one validator.
	LateList                           // Own blocks name the validators whose blocks come late.

	// Package conduct: whom to suspect.

	ChargeDelays      // A validator is charged for keeping a round waiting.
	ChargeSplits      // A leader is charged for a slot that is decided indirectly.
	ChargeWithholding // An author is charged for a block that had to be fetched from another.
	CommonDebt        // Nobody is suspected for what honest validators cost too.
	GrowingPenalty    // A validator that offends again is suspected for longer.
	SharedTolerance   // What one validator costs leaves less tolerance for the others.
	Shunning          // Own blocks do not vote for a validator that enough peers suspect.
	Barring           // Own blocks do not reference the blocks of an equivocator.
	Relays            // A block is sent on to those who report its author.

	// Package conduct: what to reference and to list.

	LinkingBudget // What an own block obliges the peers to fetch must fit a budget.
	Rationing     // That budget is small while a peer is behind.
	Offers        // A block that is not referenced at once is referenced when the peers have it.
	SpacedReports // The larger a report is, the longer new offers wait for the next.
	LeanListings  // A listing leaves out what only the faulty may have shown this validator.

	// Package ahead.

	VoteAhead // A validator that is behind votes on blocks that its peers vouch for.

	// Package supply: getting blocks.

	OthersTime    // A missing block is left for a while to the peers that were already asked.
	Detours       // A slow round asks a near peer for its missing blocks.
	FewSurveys    // A validator that is far behind surveys only a few peers' logs.
	AnswerSizing  // A request is sized so that its answer takes a few round trips.
	TwinAllowance // One author's blocks may bring in only so many twins.
	Turns         // While a commit is overdue, each lane may add the twins that it holds.
	Jam           // An idle validator makes rounds while a peer's blocks cannot enter the DAG.

	// Packages supply and pace: sending blocks.

	ShortBlocks   // A block is sent without the digests that its receiver should know.
	Window        // An own block is no larger than a quorum can take in time.
	Pacing        // The copies of an own block leave at the rate of the uplink.
	FarthestFirst // The farthest peer gets its copy first.
	SkipSlowPeers // A peer that has fallen behind is sent only the latest block.

	// Package pace: when to make a block or to sync.

	Spacing    // With overlap, own blocks are spread over the time of a round.
	SharedSync // A commit waits briefly to share its sync with the next own block.
	Rest       // A validator whose clock is ahead makes no rounds for transactions that must wait.

	// Policies is all of them.
	Policies Policy = 1<<iota - 1
)

// Suspicion is the set of policies that distrust peers. Without them a validator takes every peer for honest unless
// it equivocates, as in the paper.
const Suspicion = ChargeDelays | ChargeSplits | ChargeWithholding | Guides | LinkingBudget | LeanListings

// Uses reports whether a policy is on.
func (s *Settings) Uses(p Policy) bool { return s.Without&p == 0 }
