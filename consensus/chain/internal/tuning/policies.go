package tuning

// A Policy is a local rule that a chain would be safe without, or a set of such rules.
// Each has a scenario in package chainsim that gets clearly worse when it is switched off.
type Policy uint32

// These are the policies, grouped by what they decide. docs/policies.md describes each of them.
const (
	// Package pool: when and where to send a transaction.

	Resending     Policy = 1 << iota // An overdue transaction is sent over another route.
	WideResending                    // The third attempt takes so many routes that one is honest.
	ProgressGrace                    // Transactions that arrive in their order put off the resending of the rest.
	CrowdGrace                       // Full blocks put off the resending too.
	LeftoverGrace                    // Leftovers have more time, since their epoch has yet to start.
	Inquiries                        // A peer must answer an empty request before it is sent leftovers.
	SlowSources                      // A source that is slow to answer is asked last.

	// Package pool: what to propose.

	Lots              // The Core gets only about the weight that the next block has room for.
	Overtaking        // A transaction with a higher priority does not wait for the next lot.
	HeavyTransactions // A transaction that needs the first pick holds up only its own sender.
	RelayShares       // Transactions that another validator passes on get only a small part of this validator's share.
	UrgentRechecks    // After each block, the best transactions are judged again before they are proposed.
	HoldingBack       // While commits wait for the application, transactions go to the Core in bursts.
	Favorites         // While epochs are short, the validator that has waited longest goes first.

	// Package machine: when to tick.

	Summonses   // A validator asks its peers for ticks when it proposes a lone transaction.
	NoBusyTicks // A validator does not tick while a block waits for its application.

	// Packages machine and follow: catching up.

	FeedDeadlines // A supplier that does not bring the node to a fixed height in time loses its turn.
	CoreFirst     // Feeds pause after a feed that was no faster than the Core.
	Checkpoints   // A Core that does not reach a signed commit in time is restarted from a checkpoint.
	EarlyCores    // A validator that is behind orders in the newest epoch.
	EpochSearch   // Several peers at once are asked for the newest epoch.
	Backfill      // The blocks of past epochs are read from several peers at once.

	// Package join: fetching a snapshot.

	SharedDownload // All suppliers of the same snapshot send parts.
	SmallFirst     // A snapshot that is much larger than another has to wait.
	SponsorPace    // A slow download gives way to another supplier.

	// Policies is the set of all policies.
	Policies Policy = 1<<iota - 1
)

// Switches says which policies are off. A real node has the zero value, with all of them on.
type Switches struct{ Without Policy }

// Uses reports whether a policy is on.
func (s Switches) Uses(p Policy) bool { return s.Without&p == 0 }
