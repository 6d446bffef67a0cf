package join

import (
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/applier"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// A stage is the joiner's record of the staged snapshot. It has what the store's staging will have once batch is
// written.
type stage struct {
	store.Staged
	// fetched is the size of the parts that have come.
	fetched uint64
	// sponsor is the sponsor of the attempt that has completed the snapshot in this run, or nil.
	sponsor *supplier

	batch     store.Batch
	unwritten int
}

func (s *stage) whole() bool { return s.Manifest != nil && s.fetched == s.Offer.Bytes() }

func (s *stage) hasRoom() bool { return s.unwritten < tuning.UnwrittenBytes }

func (s *stage) begin(offer format.SnapshotOffer) {
	*s = stage{Staged: store.Staged{Offer: offer, Has: make([]bool, offer.Parts())}, batch: store.Batch{Offer: offer}}
}

func (s *stage) addHeader(h *format.Header, size int) {
	s.batch.Headers = append(s.batch.Headers, h)
	s.unwritten += size
	if h.Height == s.Offer.Height {
		s.Header = h
	}
}

func (s *stage) addManifest(m *format.Manifest, encoded []byte) {
	s.Manifest = m
	for number, part := range slices.Collect(slices.Chunk(encoded, format.SnapshotPartBytes)) {
		if !s.Has[number] { // An earlier run may have staged some of the manifest's parts before it crashed.
			s.addPart(number, part)
		}
	}
}

func (s *stage) addPart(number int, data []byte) {
	s.Has[number] = true
	s.fetched += uint64(len(data))
	s.batch.Parts = append(s.batch.Parts, store.SnapshotPart{Number: number, Data: data})
	s.unwritten += len(data)
}

// Resume takes what the last run has staged.
func (j *Joiner) Resume(staged store.Staged) {
	j.stage = stage{Staged: staged}
	for number, has := range staged.Has {
		if has {
			j.stage.fetched += uint64(staged.Offer.PartBytes(number))
		}
	}
}

// Command returns what the applier is to do next for a snapshot, or nil. applied is the application's height, as in
// [Progress].
func (j *Joiner) Command(applied format.Height) applier.Command {
	s := &j.stage
	j.applied = applied
	switch {
	case s.Offer == format.SnapshotOffer{}:
	case !j.fits(s.Offer):
		if j.attempt != nil && j.attempt.offer == s.Offer {
			j.endAttempt()
		}
		*s = stage{}
		return applier.Unstage{}
	case s.unwritten > 0:
		command := applier.Stage{Batch: s.batch}
		s.batch = store.Batch{}
		s.unwritten = 0
		return command
	case s.whole() && j.need.wants():
		j.endAttempt()
		j.note(slog.LevelInfo, "restoring a snapshot", "height", s.Offer.Height)
		return applier.Restore{Manifest: s.Manifest}
	}
	return nil
}

// Restored takes the outcome of an [applier.Restore]: the application's refusal, or nil if the snapshot was restored.
// Either way the staged snapshot is used up.
func (j *Joiner) Restored(now time.Time, refusal error) {
	offer := j.stage.Offer
	sponsor := j.stage.sponsor
	j.stage = stage{}
	if refusal == nil {
		j.endCatalogs()
		j.need = need{}
		j.sponsorOrder.partTime = tuning.PartTime
		return
	}
	j.err = fmt.Errorf("restoring the snapshot of height %d: %w", offer.Height, refusal)
	j.note(slog.LevelWarn, "cannot restore a snapshot", "height", offer.Height, "error", refusal)
	j.sponsorOrder.refusedAt[offer] = now
	for _, s := range j.catalogs.suppliers {
		if s == sponsor || s.offers(offer) {
			j.sponsorOrder.markLiar(s)
			s.restUntil = now.Add(tuning.SupplierRest)
		}
	}
}
