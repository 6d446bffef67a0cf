// Package follow gets the blocks and headers that a node lacks from other nodes, and chooses whom to ask.
//
// A supplier is a source or a peer. The node polls the suppliers one after another for their newest header, which
// cannot be forged. If the node does not soon reach a height that it was shown, it reads one supplier's feed for a
// limited time, called a turn. The turn goes to the supplier that is ahead and has waited longest. So whatever the
// other suppliers send or withhold, an honest supplier gets a whole turn in each rotation, and keeps its turn once the
// node has caught up. A validator's own Core competes with the feed, and gets a turn of its own if the feed was not
// faster.
//
// Four other jobs run beside that feed:
//
//	epochsearch.go  finds the newest epoch, in which a validator must order before it has caught up
//	backfill.go     reads the blocks of earlier epochs from several peers at once
//	receipts.go     fetches the receipts of the window, which a node lacks after a snapshot
//	forkcheck.go    gets the signatures that make the node's headers strong, and finds any fork
//
// The package is deterministic, and does no I/O. It asks peers through the mesh, and sources through [Actions].
package follow

import (
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// Config is what a Follower is made from.
type Config struct {
	// Self is the node's key, or zero.
	Self    crypto.PublicKey
	Sources int
	Trusted format.Trusted
	Mesh    *mesh.Mesh
	tuning.Switches
}

// Progress is how far the node has come.
type Progress struct {
	// Signed is the place after the last stored header, and Applied is the application's height.
	Signed  format.Place
	Applied format.Height
	// Snapshot is set while the application is ahead of all that is stored, and waits for its header.
	Snapshot bool
	// SkipsHeaders is set while the node has given up on the headers below Applied, and wants the header of Applied
	// itself.
	SkipsHeaders bool
	// MissingReceipts is the newest block of the window whose receipts the node does not have, or zero.
	MissingReceipts format.HeaderRef
	// Strong is the newest strong header, or nil. Endings are the endings of the most recent epochs. The headers up to
	// FullySigned need no more signatures, and Weak has all the stored headers above that height.
	Strong      *format.Header
	Endings     []*format.Header
	FullySigned format.Height
	Weak        []format.Weak
	// SkippedPledge is the validator's last pledge while it abstains after a snapshot, and is otherwise zero.
	SkippedPledge format.HeaderRef
	// PledgeEndsEpoch is set if SkippedPledge is for the last header of the epoch.
	PledgeEndsEpoch bool
	// Validating is set while the node is a validator of its epoch. Taken is then the last commit that was read from
	// its Core.
	Validating bool
	Taken      consensus.Index
}

// lacksSignatures reports whether blocks are applied that have no signed header yet.
func (p *Progress) lacksSignatures() bool { return !p.Snapshot && p.Applied > p.Signed.Height }

// A Report is what a node's status shows of the follower.
type Report struct {
	// Known is the highest height that a supplier has shown.
	Known format.Height
	// Err is why a feed last failed. It is nil if none has, or if the node has recovered.
	Err error
}

// A Complaint is a supplier's failure that is worth a line in the log.
type Complaint struct {
	Supplier Supplier
	Err      error
}

// A Follower gets what a node lacks from its suppliers. It reads one main feed at a time, while its polls and its four
// other jobs go on.
type Follower struct {
	self     crypto.PublicKey
	sources  int
	reader   reader
	switches tuning.Switches

	// polls has the polls that are under way. The next poll is sent at pollAt, and polled counts all polls so far.
	polls  []*poll
	pollAt time.Time
	polled uint64
	// shown has the newest height of each supplier that is ahead, and newestEpoch is the highest epoch that any
	// supplier has shown.
	shown       map[Supplier]format.Height
	newestEpoch uint64
	// reached has the place at which the last poll of each supplier ended, as long as that place is ahead of the node.
	// The next poll goes on from there, since each poll would otherwise verify again all the epochs that the node
	// lacks.
	reached map[Supplier]format.Place

	epochSearch  epochSearch
	backfill     backfill
	receiptFetch receiptFetch
	forkChecker  forkChecker
	// snapshot is Progress.Snapshot of the last step.
	snapshot bool

	// turn is nil unless a supplier's feed is being read.
	turn     *turn
	rotation rotation
	// coreUntil is the end of the Core's own turn, or zero. taken is what Progress.Taken was when a feed's turn was
	// last cut short.
	coreUntil time.Time
	taken     consensus.Index

	// Unless deadline is zero, the node must reach the height goal by then. late is set if it has missed the last
	// deadline, until it has caught up.
	deadline time.Time
	goal     format.Height
	late     bool

	// heardAt has, for each source, the time at which it last answered a poll.
	heardAt []time.Time

	report Report
	// failedAt is when report.Err was set.
	failedAt time.Time

	complaint    *Complaint
	complainedAt time.Time
}

// New returns a Follower that has read nothing.
func New(config Config) *Follower {
	return &Follower{
		self:     config.Self,
		sources:  config.Sources,
		switches: config.Switches,
		heardAt:  make([]time.Time, config.Sources),
		reader:   reader{mesh: config.Mesh, trusted: config.Trusted, ofSources: make(map[FeedID]*reading)},
		shown:    make(map[Supplier]format.Height),
		reached:  make(map[Supplier]format.Place),
		rotation: newRotation(),
	}
}

// SourceRead takes the bytes that a [Read] asked for, and keeps the slice.
func (f *Follower) SourceRead(feed FeedID, data []byte) {
	if r := f.reader.ofSources[feed]; r != nil {
		r.asked = false
		r.field = data
	}
}

// SourceEnded reports that a [Read] has failed. A nil error means that the Read has reached the end of the feed.
func (f *Follower) SourceEnded(feed FeedID, err error) {
	r := f.reader.ofSources[feed]
	if r == nil {
		return
	}
	r.drained = true
	if err != nil {
		r.end(err)
	}
}

// Advance reads what has come, and changes to another supplier if that is due.
func (f *Follower) Advance(now time.Time, p *Progress, wake *alarm.Alarm) {
	if f.snapshot && !p.Snapshot {
		f.forgetProofs()
	}
	f.snapshot = p.Snapshot
	f.searchForEpoch(now, p, wake)
	polled := f.sendPoll(now, p)
	heard := f.readPolls(now, p, wake)
	f.fill(now, p, wake)
	f.fetchReceipts(now, p, wake)
	f.checkForks(now, p, wake)
	ended := f.readTurn(now, p, wake)
	reviewed := f.review(now, p)
	coreHadItsTurn := alarm.Reached(now, f.coreUntil)
	if coreHadItsTurn {
		f.coreUntil = time.Time{}
	}
	if polled || heard || ended || reviewed || coreHadItsTurn {
		f.steer(now, p)
		f.readTurn(now, p, wake)
	}
	f.forgetFailure(now, p)
	wake.Set(f.pollAt)
	wake.Set(f.deadline)
	wake.Set(f.coreUntil)
}

// Flush ends a step. It returns what the driver must do, and any complaint.
func (f *Follower) Flush() (Actions, *Complaint) {
	actions := f.reader.actions
	complaint := f.complaint
	f.reader.actions = Actions{}
	f.complaint = nil
	return actions, complaint
}

// HeardAt returns when each source last told the node its height, or the zero time for a source that never has. The
// highest of the heights is in the [Report].
func (f *Follower) HeardAt() []time.Time { return f.heardAt }

// Outdated returns an error once a signed header has had settings that this release does not know.
func (f *Follower) Outdated() error { return f.reader.outdated }

// Report returns what a node's status shows.
func (f *Follower) Report() Report { return f.report }

func (f *Follower) complain(now time.Time, s Supplier, err error) {
	if err == nil {
		return
	}
	f.report.Err = fmt.Errorf("%v: %w", s, err)
	f.failedAt = now
	if now.Sub(f.complainedAt) > tuning.ComplaintInterval {
		f.complainedAt = now
		f.complaint = &Complaint{Supplier: s, Err: err}
	}
}

// forgetFailure clears the report's error once the node lacks nothing, and no feed has failed for a while.
// It needs no alarm, since the polls wake the follower often.
func (f *Follower) forgetFailure(now time.Time, p *Progress) {
	caughtUp := p.Signed.Height >= f.report.Known && !p.Snapshot && p.MissingReceipts == format.HeaderRef{}
	if caughtUp && now.Sub(f.failedAt) >= tuning.FailureMemory {
		f.report.Err = nil
	}
}

// Suppliers returns the node's sources, and those validators of an epoch that are peers in the mesh.
func (f *Follower) Suppliers(e *format.Epoch) []Supplier {
	var list []Supplier
	for i := range f.sources {
		list = append(list, Supplier{source: i})
	}
	for _, v := range e.Validators {
		if f.reader.mesh.IsPeer(v.Key) {
			list = append(list, peerSupplier(v.Key))
		}
	}
	return list
}
