package store

import (
	"errors"
	"fmt"
	"iter"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// A Staging keeps the one snapshot that a node is fetching. Only the store's writer uses it.
//
// A log's name is never opened again once the log was removed, so each snapshot gets a log with the next number. The
// last record of the log "snapshots" has the present number. That record is durable before the older log is removed,
// and each start repeats the removal in case a crash has prevented it.
type Staging struct {
	disk Disk
	// trusted is the hash of Config.Trusted, by which the staged headers were admitted.
	trusted crypto.Digest
	control *log
	status  stagingStatus

	// log has the offer, then headers up to the snapshot's own, and then parts in any order. It is nil if nothing is staged.
	log    *log
	offer  format.SnapshotOffer
	header *format.Header
	// headerAt is the position of header. parts has the position of each part, or 0 if the part is missing.
	headerAt Position
	parts    []Position
}

// A stagingStatus is a record of the log "snapshots".
type stagingStatus struct {
	number uint64
	// used is set if the log of that number may exist.
	used bool
	risk Risk
}

// A Risk says that the application was given a snapshot, and that the application's state has not been verified since.
type Risk struct {
	Taken bool
	// Height and State are what the application had before.
	Height format.Height
	State  crypto.Digest
}

func (s stagingStatus) encode() []byte {
	w := codec.Begin(format.KindStagingRecord, 0)
	w.U64(s.number)
	w.Flag(s.used)
	w.Flag(s.risk.Taken)
	w.U64(uint64(s.risk.Height))
	w.Digest(s.risk.State)
	return w
}

func decodeStagingStatus(data []byte) (stagingStatus, error) {
	r := codec.OpenAs(format.KindStagingRecord, data)
	s := stagingStatus{number: r.U64(), used: r.Flag()}
	s.risk = Risk{Taken: r.Flag(), Height: format.Height(r.U64()), State: r.Digest()}
	return s, r.Finish("record")
}

func snapshotLog(number uint64) string { return fmt.Sprint("snapshot-", number) }

// OpenStaging opens the store's staging, which [Store.Close] closes. It discards a snapshot that was fetched while
// Config.Trusted named another header.
func (s *Store) OpenStaging(trusted crypto.Digest) (*Staging, error) {
	s.staging = &Staging{disk: s.disk, trusted: trusted, control: &log{name: "snapshots"}}
	return s.staging, s.staging.open()
}

func (s *Staging) open() error {
	if err := s.control.open(s.disk); err != nil {
		return err
	}
	end := s.control.end()
	if end == 0 {
		return nil
	}
	data, err := s.control.read(end - 1)
	if err != nil {
		return err
	}
	s.status, err = decodeStagingStatus(data)
	if err != nil {
		return s.control.damaged(end-1, err)
	}
	if err := s.removeOlder(); err != nil {
		return err
	}
	if !s.status.used {
		return nil
	}
	if err := s.openLog(); err != nil {
		return err
	}
	if err := s.load(); err != nil {
		return err
	}
	if s.header == nil {
		return s.Discard()
	}
	return nil
}

func (s *Staging) openLog() error {
	s.log = &log{name: snapshotLog(s.status.number)}
	return s.log.open(s.disk)
}

// load reads the offer, the headers and the parts in the log. It leaves s.header nil if the log is of no use, because
// it lacks the snapshot's header or was written under another trusted header.
func (s *Staging) load() error {
	if s.log.end() == 0 {
		return nil
	}
	data, err := s.log.read(0)
	if err != nil {
		return err
	}
	r := codec.OpenAs(format.KindStagedOffer, data)
	offer := format.ReadOffer(r)
	trusted := r.Digest()
	if err := r.Finish("record"); err != nil || trusted != s.trusted {
		return s.log.damaged(0, err)
	}
	s.setOffer(offer)
	for at := Position(1); at < s.log.end(); at++ {
		if err := s.loadRecord(at); err != nil {
			return err
		}
	}
	return nil
}

func (s *Staging) loadRecord(at Position) error {
	if s.header == nil {
		h, err := s.headerRecord(at)
		if err == nil {
			s.noteHeader(h, at)
		}
		return err
	}
	part, err := s.partRecord(at)
	if err == nil {
		s.parts[part.Number] = at
	}
	return err
}

func (s *Staging) setOffer(offer format.SnapshotOffer) {
	s.offer = offer
	s.header = nil
	s.parts = make([]Position, offer.Parts())
}

func (s *Staging) noteHeader(h *format.Header, at Position) {
	if h.Height == s.offer.Height {
		s.header = h
		s.headerAt = at
	}
}

func (s *Staging) headerRecord(at Position) (*format.Header, error) {
	data, err := s.log.read(at)
	if err != nil {
		return nil, err
	}
	r := codec.OpenAs(format.KindStagedHeader, data)
	h, err := format.DecodeHeader(r.Tail())
	r.Fail(err)
	return h, s.log.damaged(at, r.Finish("record"))
}

func (s *Staging) partRecord(at Position) (SnapshotPart, error) {
	data, err := s.log.read(at)
	if err != nil {
		return SnapshotPart{}, err
	}
	r := codec.OpenAs(format.KindStagedPart, data)
	number := r.U32()
	part := SnapshotPart{Number: int(number), Data: r.Tail()}
	if uint64(number) >= uint64(len(s.parts)) || len(part.Data) != s.offer.PartBytes(part.Number) {
		r.Fail(fmt.Errorf("the snapshot has no part %d of %d bytes", number, len(part.Data)))
	}
	return part, s.log.damaged(at, r.Finish("record"))
}

// close does nothing if the Staging is nil.
func (s *Staging) close() error {
	if s == nil {
		return nil
	}
	return errors.Join(s.closeLog(), s.control.close())
}

func (s *Staging) closeLog() error {
	l := s.log
	s.log = nil
	if l == nil {
		return nil
	}
	return l.close()
}

func (s *Staging) setStatus(status stagingStatus) error {
	at, err := s.control.append(status.encode())
	if err != nil {
		return err
	}
	s.status = status
	return s.control.trim(at)
}

func (s *Staging) removeOlder() error {
	name := snapshotLog(s.status.number - 1)
	if err := s.disk.Remove(name); err != nil {
		return fmt.Errorf("removing the log of %s: %w", name, err)
	}
	return nil
}

// renew moves on to the next number, and removes the log of the previous number.
func (s *Staging) renew(used bool) error {
	s.setOffer(format.SnapshotOffer{})
	if err := s.closeLog(); err != nil {
		return err
	}
	if err := s.setStatus(stagingStatus{number: s.status.number + 1, used: used, risk: s.status.risk}); err != nil {
		return err
	}
	return s.removeOlder()
}

// Discard removes what is staged.
func (s *Staging) Discard() error { return s.renew(false) }

// Risk returns the risk that was set last.
func (s *Staging) Risk() Risk { return s.status.risk }

// SetRisk returns once a risk is durable.
func (s *Staging) SetRisk(risk Risk) error {
	status := s.status
	status.risk = risk
	return s.setStatus(status)
}

// A SnapshotPart is a part of a snapshot that has been checked.
type SnapshotPart struct {
	Number int
	Data   []byte
}

// A Batch is newly fetched data of a snapshot, which is stored with one sync.
type Batch struct {
	// Offer, unless it is zero, begins a snapshot in the place of any other.
	Offer format.SnapshotOffer
	// Headers are the endings of epochs, and finally the snapshot's own header. Parts may come only with or after that
	// header.
	Headers []*format.Header
	Parts   []SnapshotPart
}

// Put returns once a batch is durable.
func (s *Staging) Put(b Batch) error {
	if b.Offer != (format.SnapshotOffer{}) {
		if err := s.begin(b.Offer); err != nil {
			return err
		}
	}
	for _, h := range b.Headers {
		w := codec.Begin(format.KindStagedHeader, 0)
		w.Raw(h.Encode())
		s.noteHeader(h, s.log.end())
		if err := s.log.write(w); err != nil {
			return err
		}
	}
	var w codec.Writer
	for _, part := range b.Parts {
		w = append(w[:0], codec.Begin(format.KindStagedPart, 0)...)
		w.U32(uint32(part.Number))
		w.Raw(part.Data)
		s.parts[part.Number] = s.log.end()
		if err := s.log.write(w); err != nil {
			return err
		}
	}
	return s.log.sync()
}

func (s *Staging) begin(offer format.SnapshotOffer) error {
	if err := s.renew(true); err != nil {
		return err
	}
	if err := s.openLog(); err != nil {
		return err
	}
	s.setOffer(offer)
	w := codec.Begin(format.KindStagedOffer, 0)
	format.WriteOffer(&w, offer)
	w.Digest(s.trusted)
	return s.log.write(w)
}

// Staged is how much of a snapshot has come. The zero value is nothing.
type Staged struct {
	Offer format.SnapshotOffer
	// Header and Manifest are nil until they have come.
	Header   *format.Header
	Manifest *format.Manifest
	// Has tells for each part whether it has come.
	Has []bool
}

// Staged returns how much of a snapshot is stored.
func (s *Staging) Staged() (Staged, error) {
	staged := Staged{Offer: s.offer, Header: s.header}
	for _, at := range s.parts {
		staged.Has = append(staged.Has, at != 0)
	}
	if s.header == nil {
		return staged, nil
	}
	var encoded []byte
	for _, at := range s.parts[:s.offer.ManifestParts()] {
		if at == 0 {
			return staged, nil
		}
		part, err := s.partRecord(at)
		if err != nil {
			return Staged{}, err
		}
		encoded = append(encoded, part.Data...)
	}
	manifest, offer, err := format.DecodeManifest(encoded)
	if err == nil && offer != s.offer {
		err = errors.New("the manifest is not that of the offer")
	}
	staged.Manifest = manifest
	return staged, s.log.damaged(s.parts[0], err)
}

// Header returns the snapshot's header, or nil.
func (s *Staging) Header() *format.Header { return s.header }

// Endings yields the ends of the epochs on the way to the snapshot's header.
func (s *Staging) Endings() iter.Seq2[*format.Header, error] {
	return func(yield func(*format.Header, error) bool) {
		for at := Position(1); at < s.headerAt; at++ {
			h, err := s.headerRecord(at)
			if !yield(h, err) || err != nil {
				return
			}
		}
	}
}

// Pieces yields the pieces of a snapshot that is completely staged. It holds only one piece and one part in memory.
func (s *Staging) Pieces(m *format.Manifest) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		unread := s.parts[s.offer.ManifestParts():]
		var rest []byte
		for _, size := range m.Sizes {
			piece := make([]byte, size)
			for filled := 0; filled < len(piece); {
				if len(rest) == 0 {
					part, err := s.partRecord(unread[0])
					if err != nil {
						yield(nil, err)
						return
					}
					rest = part.Data
					unread = unread[1:]
				}
				copied := copy(piece[filled:], rest)
				rest = rest[copied:]
				filled += copied
			}
			if !yield(piece, nil) {
				return
			}
		}
	}
}
