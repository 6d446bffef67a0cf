package consensus

import (
	"time"

	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A State says what a validator is doing, or why it is stalled. A healthy validator is [StateIdle]
// or [StateOrdering]. Later releases may add more states.
type State string

const (
	// StateStarting means that the validator is waiting for a quorum to answer it. It signs nothing
	// until then. See [Status.MissingStake].
	StateStarting State = "starting"
	// StateIdle means that there is nothing to order.
	StateIdle State = "idle"
	// StateOrdering means that the validator is taking part in rounds.
	StateOrdering State = "ordering"
	// StateNoQuorum means that too little stake is answering to finish a round. An idle validator
	// takes about five seconds to notice this.
	StateNoQuorum State = "no-quorum"
	// StateCatchingUp means that the validator is far behind its peers, and is fetching what it has
	// missed. Meanwhile it votes if its peers need that.
	StateCatchingUp State = "catching-up"
	// StateStranded means that the validator lacks commits that its peers have trimmed. Restart it
	// with a [Config.Checkpoint].
	StateStranded State = "stranded"
	// StateAwaitingApplication means that the validator proposes no more transactions until the
	// application calls [Core.Applied].
	StateAwaitingApplication State = "awaiting-application"
	// StateStuckDisk means that a call of the [Storage] has lasted longer than
	// [Config.LeaderTimeout] plus twice [Config.RetryInterval], which is a second by default. See
	// [Status.DiskWait].
	StateStuckDisk State = "stuck-disk"
	// StateStuckSigner means that the signer has hung or failed for that same time. See
	// [Status.SignerWait].
	StateStuckSigner State = "stuck-signer"
	// StateEnded means that [Core.EndEpoch] has ended the epoch, and the Core only serves its
	// peers.
	StateEnded State = "ended"
	// StateStopped means that the Core no longer runs.
	StateStopped State = "stopped"
)

// A Reason says why a validator guards against a peer, in one of the ways that [PeerStatus] lists.
// It is empty if the validator does not. Later releases may add more reasons.
//
// Only [ReasonEquivocated] rests on proof. The others are one validator's observations, which an
// honest peer behind a bad link can cause too.
type Reason string

const (
	// ReasonEquivocated means that the peer has signed two blocks for one round. See
	// [Core.Evidence].
	ReasonEquivocated Reason = "equivocated"
	// ReasonSilent means that the peer has missed a [Config.LeaderTimeout], and has sent no block
	// since.
	ReasonSilent Reason = "silent"
	// ReasonDelaysRounds means that the peer sends its blocks so late that rounds have waited for
	// them.
	ReasonDelaysRounds Reason = "delays-rounds"
	// ReasonSplitsVotes means that the peer's blocks reach only some validators in time. The votes
	// on them are then split, and a later leader has to settle the matter.
	ReasonSplitsVotes Reason = "splits-votes"
	// ReasonWithholdsBlocks means that validators had to fetch the peer's blocks from each other.
	ReasonWithholdsBlocks Reason = "withholds-blocks"
	// ReasonHeavyHistory means that the peer's newest block has many new bytes in its history. The
	// validator does not name it as a parent until the others confirm that they have those bytes.
	ReasonHeavyHistory Reason = "heavy-history"
)

// A Link says whether heartbeats pass between this validator and a peer, whatever the transport. It changes after
// five heartbeats, which by default take five seconds. Later releases may add more values.
type Link string

const (
	// LinkUp means that messages pass both ways.
	LinkUp Link = "up"
	// LinkUnheard means that nothing comes from the peer, which may be down. Only the peer's own status shows whether
	// the other direction works.
	LinkUnheard Link = "unheard"
	// LinkDeaf means that the peer's messages come, but they show that the peer does not hear this validator.
	LinkDeaf Link = "deaf"
)

// Status describes a Core at one moment. Its counters start at 0 with each Core.
type Status struct {
	State State
	// Self is the validator's position in the committee.
	Self dag.Author
	// MissingStake is how much more stake must answer before this Core may sign, or 0. Any of the peers for which
	// [PeerStatus.Answered] is false can supply it.
	MissingStake dag.Stake
	// First and Committed are the first and the last commit that [Core.Commits] can yield. First
	// is 0 if the log has none, and rises in the background after [Core.Release].
	First, Committed Index
	// Ordered is the last commit that the committee is known to have made, according to the peers'
	// last heartbeats. It is above Committed while this validator downloads what it has missed.
	Ordered Index
	// Round is the round of this validator's newest block, and Highest is the highest round of any
	// block in its DAG. Round is above Highest while a validator that is behind votes on blocks
	// whose history it has yet to download. Blocks of the rounds up to Horizon can no longer be
	// delivered.
	Round, Highest, Horizon dag.Round

	// These count the leaders whose blocks this validator has committed or skipped. A direct
	// decision came from the votes of the next round, and an indirect one had to wait for a later
	// leader.
	DirectCommits, IndirectCommits, DirectSkips, IndirectSkips uint64
	// Timeouts counts the rounds that waited for a leader until [Config.LeaderTimeout].
	Timeouts uint64

	// CarriedOver counts the transactions that were proposed again because their block came too
	// late to be delivered.
	CarriedOver uint64
	// GivenUp counts transactions of an earlier run that the Core will not propose again, because
	// its storage was outdated or it has skipped to a checkpoint. They may or may not be committed.
	GivenUp uint64

	// QueuedBytes counts the transactions that wait for a block. InFlightBytes counts this
	// validator's blocks that are not yet committed. PendingBytes counts peers' blocks that wait
	// for their parents.
	QueuedBytes, InFlightBytes, PendingBytes int

	// Syncs counts calls of [Storage.Sync], and SyncTime sums their durations.
	Syncs    uint64
	SyncTime time.Duration

	// DiskWait is the age of the oldest unfinished call of the [Storage], or 0. SignerWait is the
	// same for [Config.Signer]. While the signer keeps failing to sign a block, SignerWait is the
	// time since that began.
	DiskWait, SignerWait time.Duration
	// SignerErrors counts the signer's failures, and LastSignerError is the last.
	SignerErrors    uint64
	LastSignerError error

	// Strangers counts messages from outside the committee.
	Strangers uint64
	// Peers has an entry for every validator, including this one. Its index is the [dag.Author].
	Peers []PeerStatus
}

// PeerStatus is what a validator knows of one peer.
type PeerStatus struct {
	Key crypto.PublicKey
	// Answered reports whether the peer has answered this Core since the Core started.
	Answered bool
	// Link says whether messages pass to and from the peer.
	Link Link
	// Leads reports whether the peer is a leader in the coming round.
	Leads bool
	// Round is the round of the peer's newest block in this validator's DAG.
	Round dag.Round
	// LastHeard is when the peer's last heartbeat came, which is normally within about a second.
	// Committed is the last commit that the peer then claimed to have.
	LastHeard time.Time
	Committed Index
	// Dropped counts the peer's messages and requests that overflowed their queue.
	Dropped uint64
	// Rejected counts the peer's invalid messages, and LastError says what was wrong with the last.
	Rejected  uint64
	LastError error

	// Shunned reports that this validator's blocks do not vote for the peer, and say that it is
	// late.
	Shunned bool
	// Unawaited reports that this validator does not wait for the peer's block before it ends a
	// round.
	Unawaited bool
	// Unlinked reports that this validator does not name the peer's newest block as a parent, until
	// a quorum is known to have that block or needs it.
	Unlinked bool
	// Reason explains Shunned, Unawaited and Unlinked. It is empty if all three are false.
	Reason Reason
}

// Status returns the Core's present status. It is cheap enough to poll, and answers even while the
// storage, the signer, Check or the logger hangs.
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

// Evidence returns a proof against each validator that this Core has seen sign two blocks for one
// round. The proofs survive restarts.
//
// Validators differ in the evidence that they see, so an application must act only on evidence that
// is committed. Submit the result of [dag.Equivocation.Bytes] in a transaction. When that is
// delivered, check it with [dag.ParseEquivocation] and the committee of the epoch in which the
// offense took place. One offense has many proofs, so recognize a repeat by its author and round,
// and not by its bytes.
func (c *Core) Evidence() []dag.Equivocation {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.Evidence()
}
