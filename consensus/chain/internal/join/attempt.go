package join

import (
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/follow"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// errFalse marks an answer that no honest supplier gives.
var errFalse = errors.New("its answer is false")

// An attempt fetches one snapshot. Parts of the snapshot that are already staged are not fetched again.
type attempt struct {
	offer   format.SnapshotOffer
	sponsor *supplier
	// The attempt is too slow once due has passed. Each part and each header that comes puts due off by a fixed time.
	due time.Time

	// search is nil unless the sponsor owes the snapshot's header. The search's next entry is due at searchBy, and
	// pathBytes is the size of the headers that have come so far.
	search    *follow.HeaderSearch
	searchBy  time.Time
	pathBytes uint64
	// manifest has the parts of the manifest that have come. They can be checked only once the manifest is complete.
	manifest []byte

	requests []partRequest
	// liars are the suppliers that have sent something false, and are not asked again. No part with a number below next
	// is missing.
	liars []*supplier
	next  int
}

// A partRequest is a request for a part, together with the supplier that was asked.
type partRequest struct {
	*request
	to *supplier
}

func (j *Joiner) beginAttempt(now time.Time, p *Progress, b candidate) {
	a := &attempt{offer: b.offer, sponsor: b.sponsor, due: now.Add(tuning.AttemptGrace + j.sponsorOrder.partTime)}
	if j.stage.Offer != a.offer || j.stage.Header == nil {
		a.search = j.config.Follower.SearchHeader(a.sponsor.Supplier, p.Signed, a.offer.Height)
		a.searchBy = now.Add(a.sponsor.patience)
	} else {
		j.need.proven = max(j.need.proven, a.offer.Height)
	}
	j.attempt = a
	j.note(slog.LevelInfo, "fetching a snapshot", "height", a.offer.Height, "bytes", a.offer.Bytes(), "from", a.sponsor.String())
}

// endAttempt ends the attempt, if there is one, and keeps what it has staged.
func (j *Joiner) endAttempt() {
	a := j.attempt
	if a == nil {
		return
	}
	if a.search != nil {
		a.search.Close()
	}
	for _, e := range a.requests {
		j.asker.cancel(e.request)
	}
	j.attempt = nil
	j.reviewAt = time.Time{}
}

func (j *Joiner) failAttempt(now time.Time, err error) {
	j.sponsorOrder.spendTurn(j.attempt.sponsor)
	j.noteFailure(now, j.attempt.sponsor, err)
	j.endAttempt()
}

// noteFailure records a failure of the sponsor or of a helper, and makes that supplier rest.
func (j *Joiner) noteFailure(now time.Time, s *supplier, err error) {
	j.complain(s, j.attempt.offer, err)
	s.restUntil = now.Add(tuning.SupplierRest)
	s.took = s.patience
	switch {
	case errors.Is(err, errFalse):
		j.sponsorOrder.markLiar(s)
		j.attempt.liars = append(j.attempt.liars, s)
	case errors.As(err, new(lateness)):
		s.patience = min(2*s.patience, tuning.LongestPartPatience)
	}
}

func (j *Joiner) hasManifest() bool { return j.attempt.search == nil && j.stage.Manifest != nil }

// pursue takes what has come for the attempt, and asks for more.
func (j *Joiner) pursue(now time.Time, wake *alarm.Alarm) {
	a := j.attempt
	err := j.readHeaders(now, wake)
	if err == nil {
		err = j.readParts(now, wake)
	}
	switch {
	case err != nil:
		j.failAttempt(now, err)
	case a.search != nil:
	case j.stage.whole():
		j.sponsorOrder.spendTurn(a.sponsor)
		j.stage.sponsor = a.sponsor
		j.endAttempt()
	default:
		j.askForParts(now, wake)
	}
}

// readHeaders stages the endings of the epochs on the way to the snapshot, and then the snapshot's header.
func (j *Joiner) readHeaders(now time.Time, wake *alarm.Alarm) error {
	a := j.attempt
	for read := 0; a.search != nil && j.stage.hasRoom(); read++ {
		if read == tuning.EntriesPerStep {
			wake.Set(now)
			return nil
		}
		entry, err := a.search.Next(now)
		switch {
		case err != nil:
			return fmt.Errorf("fetching its header: %w", err)
		case entry != nil:
			err = j.takeHeader(now, entry)
		case alarm.Reached(now, a.searchBy):
			return fmt.Errorf("fetching its header: %w", lateness(a.sponsor.patience))
		default:
			wake.Set(a.searchBy)
			return nil
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (j *Joiner) takeHeader(now time.Time, entry *format.Entry) error {
	a := j.attempt
	onTheWay := entry.Height < a.offer.Height && entry.Beyond.Epoch.Number > entry.Epoch
	if entry.Height != a.offer.Height && !onTheWay {
		return fmt.Errorf("%w: it has sent header %d", errFalse, entry.Height)
	}
	// The attempt replaces what an earlier attempt has staged only now that its first header is verified.
	if a.pathBytes == 0 {
		j.stage.begin(a.offer)
	}
	size := len(entry.Encode())
	a.pathBytes += uint64(size)
	if a.pathBytes+a.offer.Bytes() > j.config.MaxBytes {
		return fmt.Errorf("with the ends of the epochs before it, it has more than Config.Snapshots.MaxBytes (%d)", j.config.MaxBytes)
	}
	j.stage.addHeader(entry.Header, size)
	j.need.proven = max(j.need.proven, entry.Height)
	a.due = a.due.Add(j.sponsorOrder.partTime / tuning.EndingsPerPart)
	a.searchBy = now.Add(a.sponsor.patience)
	if !onTheWay {
		a.search.Close()
		a.search = nil
	}
	return nil
}

// readParts takes the parts that have come, and returns any failure of the sponsor. A helper that fails is only left
// out for a while.
func (j *Joiner) readParts(now time.Time, wake *alarm.Alarm) error {
	a := j.attempt
	for _, e := range slices.Clone(a.requests) {
		if !j.asker.ended(now, e.request, wake) {
			continue
		}
		a.requests = slices.DeleteFunc(a.requests, func(other partRequest) bool { return other == e })
		e.to.took = now.Sub(e.sentAt)
		err := j.takePart(e)
		if err != nil && e.to == a.sponsor {
			return err
		}
		if err != nil {
			j.noteFailure(now, e.to, err)
		}
	}
	return nil
}

func (j *Joiner) takePart(e partRequest) error {
	a := j.attempt
	number := int(e.query.Part)
	ofPieces := number - a.offer.ManifestParts()
	switch {
	case e.err != nil:
		return fmt.Errorf("fetching part %d: %w", number, e.err)
	case len(e.content) != a.offer.PartBytes(number):
		return fmt.Errorf("%w: part %d has %d bytes, not %d", errFalse, number, len(e.content), a.offer.PartBytes(number))
	case ofPieces < 0:
		a.due = a.due.Add(j.sponsorOrder.partTime)
		return j.takeManifest(e.content)
	case format.HashPart(e.content) != j.stage.Manifest.Hashes[ofPieces]:
		return fmt.Errorf("%w: part %d is not the one that the manifest names", errFalse, number)
	case !j.stage.Has[number]:
		a.due = a.due.Add(j.sponsorOrder.partTime)
		j.stage.addPart(number, e.content)
	}
	return nil
}

func (j *Joiner) takeManifest(part []byte) error {
	a := j.attempt
	a.manifest = append(a.manifest, part...)
	if len(a.manifest) < int(a.offer.ManifestBytes) {
		return nil
	}
	manifest, offer, err := format.DecodeManifest(a.manifest)
	if err != nil {
		return fmt.Errorf("%w: %w", errFalse, err)
	}
	if offer != a.offer {
		return fmt.Errorf("%w: the manifest is not the one that it has offered", errFalse)
	}
	j.stage.addManifest(manifest, a.manifest)
	a.manifest = nil
	return nil
}

// askForParts keeps the sponsor busy, and also the fastest helpers, which are the other suppliers with the same offer.
// A supplier that has never been asked counts as the fastest.
func (j *Joiner) askForParts(now time.Time, wake *alarm.Alarm) {
	a := j.attempt
	send := func(to *supplier, part int) {
		r := j.asker.send(now, to.Supplier, format.SnapshotQuery{ID: a.offer.ID, Part: uint32(part)}, to.patience, wake)
		a.requests = append(a.requests, partRequest{request: r, to: to})
	}
	switch {
	case !j.stage.hasRoom():
		return
	case !j.hasManifest() && !a.employs(a.sponsor):
		send(a.sponsor, len(a.manifest)/format.SnapshotPartBytes)
	case !a.employs(a.sponsor):
		// If every missing part has been asked for, the sponsor is asked for one of them too. So no helper can hold up
		// the last parts.
		part, _ := j.missingPart()
		send(a.sponsor, part)
	}
	for j.hasManifest() && len(a.requests) <= tuning.Helpers && j.config.Uses(tuning.SharedDownload) {
		part, free := j.missingPart()
		helper := j.idleHelper(now)
		// The sponsor cannot hold up the last part either, since one helper is also asked for the sponsor's part.
		onlySponsor := !slices.ContainsFunc(a.requests, func(e partRequest) bool { return e.to != a.sponsor && int(e.query.Part) == part })
		if helper == nil || (!free && !onlySponsor) {
			return
		}
		send(helper, part)
	}
}

func (a *attempt) employs(s *supplier) bool {
	return slices.ContainsFunc(a.requests, func(e partRequest) bool { return e.to == s })
}

// missingPart returns the first missing part that nobody has been asked for, and true. If there is no such part, it
// returns the first missing part, and false.
func (j *Joiner) missingPart() (part int, free bool) {
	a := j.attempt
	has := j.stage.Has
	for has[a.next] {
		a.next++
	}
	for part := a.next; part < len(has); part++ {
		if !has[part] && !slices.ContainsFunc(a.requests, func(e partRequest) bool { return int(e.query.Part) == part }) {
			return part, true
		}
	}
	return a.next, false
}

func (j *Joiner) idleHelper(now time.Time) (fastest *supplier) {
	a := j.attempt
	for _, s := range j.catalogs.suppliers {
		faster := fastest == nil || s.took < fastest.took
		if faster && s.offers(a.offer) && !now.Before(s.restUntil) && !a.employs(s) && !slices.Contains(a.liars, s) {
			fastest = s
		}
	}
	return fastest
}
