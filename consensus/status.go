package consensus

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A State is what a validator is doing, or why it is stalled. Later releases may
// add more.
type State string

const (
	// StateStarting waits for a quorum to answer, before which nothing is signed. See
	// [Status.MissingStake].
	StateStarting State = "starting"
	// StateIdle has nothing to order.
	StateIdle State = "idle"
	// StateOrdering is taking part in rounds.
	StateOrdering State = "ordering"
	// StateNoQuorum has too little stake answering to finish a round. While idle, it takes
	// about five seconds to notice.
	StateNoQuorum State = "no-quorum"
	// StateCatchingUp is far behind its peers, and fetching what it missed. It votes
	// meanwhile if they need that.
	StateCatchingUp State = "catching-up"
	// StateStranded lacks commits that its peers no longer retain. It needs a [Config.Checkpoint].
	StateStranded State = "stranded"
	// StateAwaitingApplication proposes no more transactions until [Core.Applied].
	StateAwaitingApplication State = "awaiting-application"
	// StateStuckDisk has waited for a call of the [Storage] for longer than [Config.LeaderTimeout]
	// and twice [Config.RetryInterval], by default a second. See [Status.DiskWait].
	StateStuckDisk State = "stuck-disk"
	// StateStuckSigner has waited as long for a signature. See [Status.SignerWait].
	StateStuckSigner State = "stuck-signer"
	// StateEnded only serves peers, after [Core.EndEpoch].
	StateEnded State = "ended"
	// StateStopped no longer runs.
	StateStopped State = "stopped"
)

// A Reason is why a validator shuns a member, does not await it or does not link it.
// It is empty for none. Later releases may add more.
//
// Only [ReasonEquivocated] rests on proof. The others are one validator's
// observations, which an honest member behind a bad link can cause too.
type Reason string

const (
	// ReasonEquivocated signed two blocks for one round: see [Core.Evidence].
	ReasonEquivocated Reason = "equivocated"
	// ReasonSilent missed a [Config.LeaderTimeout], and has sent no block since.
	ReasonSilent Reason = "silent"
	// ReasonDelaysRounds sends its blocks so late that rounds have waited for them.
	ReasonDelaysRounds Reason = "delays-rounds"
	// ReasonSplitsVotes has blocks that reach only some validators in time, so that
	// its slots are not decided directly.
	ReasonSplitsVotes Reason = "splits-votes"
	// ReasonWithholdsBlocks has blocks that peers had to fetch from others.
	ReasonWithholdsBlocks Reason = "withholds-blocks"
	// ReasonHeavyHistory has a block that brings more bytes than are linked before the others
	// confirm that they have them.
	ReasonHeavyHistory Reason = "heavy-history"
)

// A Link says whether heartbeats pass between a validator and a member, whatever the transport.
// It changes after five heartbeats, by default five seconds. Later releases may add more values.
type Link string

const (
	// LinkUp carries messages both ways.
	LinkUp Link = "up"
	// LinkUnheard brings nothing from the member, which may be down. Whether the other direction
	// works shows only at the member.
	LinkUnheard Link = "unheard"
	// LinkDeaf brings the member's messages, but those show that it does not hear this validator.
	LinkDeaf Link = "deaf"
)

// Status is a snapshot of a Core. Counters start at 0 with each Core.
type Status struct {
	State State
	// Self is the validator's place in the committee.
	Self dag.Author
	// MissingStake is how much more stake must answer before this Core may sign, or 0. Any of the
	// members for which [PeerStatus.Answered] is false can supply it.
	MissingStake dag.Stake
	// First and Committed are the first and the last commit that [Core.Commits] can yield. First
	// is 0 if the log has none, and rises in the background after [Core.Release].
	First, Committed Index
	// Ordered is the last commit that the committee is known to have made, as of its last heartbeats.
	// It is above Committed while this validator downloads what it has missed.
	Ordered Index
	// Round is that of the last own block, Highest that of any accepted block. A validator that is
	// behind votes ahead of what it has accepted, and Round is then the higher.
	// Blocks up to Horizon can no longer be delivered.
	Round, Highest, Horizon dag.Round

	// Slots, by outcome and by the rule that decided them here.
	DirectCommits, IndirectCommits, DirectSkips, IndirectSkips uint64
	// Timeouts counts the rounds that waited out [Config.LeaderTimeout].
	Timeouts uint64

	// CarriedOver counts transactions proposed again because their block expired.
	CarriedOver uint64
	// GivenUp counts those of an earlier run that were given up, because the storage
	// was outdated or skipped to a checkpoint. They may or may not be committed.
	GivenUp uint64

	// QueuedBytes wait for a block, InFlightBytes are in own blocks that are not yet
	// committed, and PendingBytes are peers' blocks that wait for parents.
	QueuedBytes, InFlightBytes, PendingBytes int

	// Syncs counts calls of [Storage.Sync], and SyncTime sums their durations.
	Syncs    uint64
	SyncTime time.Duration

	// DiskWait is the age of the oldest unfinished call of the [Storage], or 0. SignerWait is the
	// same for [Config.Signer], or for how long it has failed to sign a block.
	DiskWait, SignerWait time.Duration
	// SignerErrors counts the signer's failures, and LastSignerError is the last.
	SignerErrors    uint64
	LastSignerError error

	// Strangers counts messages from outside the committee.
	Strangers uint64
	// Peers has every member by [dag.Author], the validator itself included.
	Peers []PeerStatus
}

// PeerStatus is what a validator knows of one member.
type PeerStatus struct {
	Key crypto.PublicKey
	// Answered reports whether the member has answered this Core since it started.
	Answered bool
	// Link says which direction between the two fails, if any.
	Link Link
	// Leads reports whether the member has a slot in the coming round.
	Leads bool
	// Round is that of the member's last accepted block.
	Round dag.Round
	// LastHeard is when its last heartbeat came, normally within a second or so,
	// and Committed is the last commit that it claimed then.
	LastHeard time.Time
	Committed Index
	// Dropped counts its messages and requests that overflowed their queue.
	Dropped uint64
	// Rejected counts its invalid messages, and LastError explains the last.
	Rejected  uint64
	LastError error

	// Shunned reports that own blocks do not vote for the member, and name it late.
	Shunned bool
	// Unawaited reports that rounds do not wait for it.
	Unawaited bool
	// Unlinked reports that its latest block is not linked until a quorum is known to
	// have it, or a quorum needs it.
	Unlinked bool
	// Reason explains those three, and is empty if none holds.
	Reason Reason
}

// Status returns a snapshot. It waits for neither the storage, the signer, Check nor the logger.
func (c *Core) Status() Status {
	c.mu.Lock()
	defer c.mu.Unlock()
	s := c.engine.Status()
	now := c.config.Clock.Now()
	status := Status{
		State:           State(s.State),
		Self:            c.self,
		MissingStake:    s.MissingStake,
		Committed:       Index(c.view.Load().committed),
		Ordered:         Index(s.Ordered),
		Round:           s.Round,
		Highest:         s.Highest,
		Horizon:         s.Horizon,
		DirectCommits:   s.Decisions.DirectCommits,
		IndirectCommits: s.Decisions.IndirectCommits,
		DirectSkips:     s.Decisions.DirectSkips,
		IndirectSkips:   s.Decisions.IndirectSkips,
		Timeouts:        s.Timeouts,
		CarriedOver:     s.CarriedOver,
		GivenUp:         s.GivenUp,
		QueuedBytes:     c.intake.queuedBytes(),
		InFlightBytes:   s.InFlightBytes,
		PendingBytes:    s.PendingBytes,
		Syncs:           c.syncs,
		SyncTime:        c.syncTime,
		Strangers:       c.strangers.Load(),
		DiskWait:        c.diskWatch.longest(now),
		SignerWait:      c.signerWatch.longest(now),
		SignerErrors:    s.SignerErrors,
		LastSignerError: s.SignerError,
	}
	if first := max(Index(c.first.Load()), Index(s.Origin)+1); first <= status.Committed {
		status.First = first
	}
	if !s.SignerFailingSince.IsZero() {
		status.SignerWait = max(status.SignerWait, now.Sub(s.SignerFailingSince))
	}
	stuck := c.config.stuckAfter()
	switch {
	case c.life.Ended():
		status.State = StateStopped
	case status.DiskWait >= stuck:
		status.State = StateStuckDisk
	case status.SignerWait >= stuck:
		status.State = StateStuckSigner
	}
	for i, p := range s.Peers {
		a := dag.Author(i)
		status.Peers = append(status.Peers, PeerStatus{
			Key:       c.config.Committee.Member(a).Key,
			Answered:  p.Answered,
			Link:      Link(p.Link),
			Leads:     p.Leads,
			Round:     p.Round,
			LastHeard: p.LastHeard,
			Committed: Index(p.Committed),
			Dropped:   c.inbox.dropped(a) + c.jobs.dropped(a) + c.bulkJobs.dropped(a),
			Rejected:  p.Rejected,
			LastError: p.LastError,
			Shunned:   p.Shunned,
			Unawaited: p.Unawaited,
			Unlinked:  p.Unlinked,
			Reason:    Reason(p.Reason),
		})
	}
	return status
}

// Evidence returns proof against each validator seen to sign two blocks for one
// round. It survives restarts. Validators differ in what they see, so to act on
// it, submit it in a transaction.
func (c *Core) Evidence() []dag.Equivocation {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.Evidence()
}
