// Package join decides when a node restores itself from a snapshot, and fetches the snapshot.
//
// A node that is new, or cannot get its next block, asks all suppliers (its sources and peers) for their catalogs of
// snapshots. One supplier that offers a snapshot then becomes the sponsor of an attempt to fetch it. The sponsor must
// deliver the signed header, the manifest, and then parts at a certain pace. Other suppliers with the same snapshot,
// called helpers, send parts too. Whatever the helpers do, an attempt is at least as fast as its sponsor alone. The
// suppliers become sponsors in rotation, so one honest supplier is enough.
//
//	need.go      whether a snapshot is wanted, and whether blocks wait for it
//	catalogs.go  the suppliers, and their catalogs
//	sponsors.go  who sponsors which snapshot, and when an attempt gives way
//	attempt.go   the header, the manifest and the parts
//	stage.go     what has come, and the applier's commands
//	request.go   one question to a source or a peer
//
// The package is deterministic, and does no I/O. It asks peers through the mesh, and sources through [Actions].
package join

import (
	"fmt"
	"log/slog"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/mesh"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// Settings are the fields of chain.SnapshotConfig that a Joiner needs.
type Settings struct {
	// Restores is set if the application can restore a snapshot.
	Restores   bool
	EveryBlock bool
	Once       bool
	MaxBytes   uint64
}

// Config is what a Joiner is made from.
type Config struct {
	Settings
	// Trusted is the height of chain.Config.Trusted. A header below that height may be on a fork that was signed with
	// the keys of former validators.
	Trusted  format.Height
	Mesh     *mesh.Mesh
	Follower *follow.Follower
	tuning.Switches
}

// Progress is how far the node has come.
type Progress struct {
	// Signed is the place after the last stored header.
	Signed format.Place
	// Applied is the application's height. Spoiled is set if the application's state is unusable (see
	// [applier.Spoiled]), and Applied is then the height that the application had before.
	Applied format.Height
	Spoiled bool
	// Next is the first block that a supplier must keep in order to be of use. A validator's own Core may already have
	// brought later blocks.
	Next format.Height
	// Known is the highest signed height that the node has heard of.
	Known format.Height
	// Busy is set while the applier works on a block. Drafted is set while the node has a draft of the next block from
	// its own Core.
	Busy, Drafted bool
}

// A Report is what a node's status shows of the joiner.
type Report struct {
	// Height is the height of the staged snapshot, or 0. Bytes is its size, and Fetched is how much of it has come.
	Height         format.Height
	Bytes, Fetched uint64
	// Err is why a snapshot last failed or could not be used, or nil.
	Err error
}

// A Note is a line for the log, with the arguments of [slog.Logger.Log].
type Note struct {
	Level   slog.Level
	Message string
	Args    []any
}

// A Joiner looks for a snapshot and fetches it, during one run of a node.
type Joiner struct {
	config       Config
	asker        asker
	need         need
	catalogs     catalogs
	sponsorOrder sponsorOrder
	stage        stage
	// attempt is nil unless a snapshot is being fetched.
	attempt *attempt
	// reviewAt is when the offers are next compared.
	reviewAt time.Time

	// applied is Progress.Applied of the last step.
	applied format.Height
	err     error
	notes   []Note
}

// New returns a Joiner that has asked nothing.
func New(config Config) *Joiner {
	j := &Joiner{
		config:       config,
		asker:        asker{mesh: config.Mesh, ofSources: make(map[RequestID]*request)},
		sponsorOrder: sponsorOrder{partTime: tuning.PartTime, refusedAt: make(map[format.SnapshotOffer]time.Time)},
	}
	j.need.isNew = config.Restores && !config.EveryBlock
	return j
}

// Advance takes the answers that have come, and asks for what is due.
func (j *Joiner) Advance(now time.Time, p *Progress, wake *alarm.Alarm) {
	if !j.config.Restores {
		return
	}
	j.applied = p.Applied
	j.measureNeed(now, p)
	if !j.need.needsCatalogs() {
		j.endAttempt()
		j.endCatalogs()
		return
	}
	j.ask(now, p, wake)
	if j.attempt != nil && (!j.need.wants() || !j.fits(j.attempt.offer)) {
		j.endAttempt()
	}
	if j.attempt != nil {
		j.pursue(now, wake)
	}
	if j.need.wants() && !now.Before(j.reviewAt) {
		j.reviewAt = now.Add(tuning.ReviewInterval)
		j.review(now, p, wake)
	}
	if j.need.wants() && j.catalogs.hasOffers {
		wake.Set(j.reviewAt)
	}
}

// Flush ends a step. It returns what the driver must do with sources, and the lines for the log.
func (j *Joiner) Flush() (Actions, []Note) {
	actions := j.asker.actions
	notes := j.notes
	j.asker.actions = Actions{}
	j.notes = nil
	return actions, notes
}

// Report returns what a node's status shows.
func (j *Joiner) Report() Report {
	return Report{Height: j.stage.Offer.Height, Bytes: j.stage.Offer.Bytes(), Fetched: j.stage.fetched, Err: j.err}
}

func (j *Joiner) note(level slog.Level, message string, args ...any) {
	j.notes = append(j.notes, Note{Level: level, Message: message, Args: args})
}

// complain reports what has gone wrong with a supplier's offer.
func (j *Joiner) complain(s *supplier, offer format.SnapshotOffer, err error) {
	j.err = fmt.Errorf("the snapshot of height %d from %v: %w", offer.Height, s.Supplier, err)
	j.note(slog.LevelWarn, "cannot fetch a snapshot", "height", offer.Height, "from", s.String(), "error", err)
}
