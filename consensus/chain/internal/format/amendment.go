package format

import (
	"bytes"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/codec"
)

// An Amendment is the encoding of settings that have replaced those of the genesis. Once a chain's settings have
// changed, the last header of every epoch carries the settings of the next epoch, so that one header is enough to start
// an epoch.
//
// A header treats its amendment as opaque bytes. A node can therefore verify a header whose amendment comes from a
// later release, and then knows that its own software is too old.
type Amendment []byte

// amendmentVersion is the only version of amendments that this release knows. A release that adds a setting or a value
// must use the next version for the amendments that need the addition.
const amendmentVersion = 1

func (r *Rules) encodeAmendment() Amendment {
	var w codec.Writer
	w.U16(amendmentVersion)
	w.U64(uint64(r.Since))
	w.U64(uint64(r.floor))
	r.write(&w)
	return Amendment(w)
}

// Following returns the epoch after the one that a header ends. It checks no signature.
func (r *Rules) Following(ending *Header) (*Epoch, error) {
	rules, err := r.rulesAfter(ending)
	if err != nil {
		return nil, fmt.Errorf("the settings after block %d: %w", ending.Height, err)
	}
	next, err := rules.Epoch(ending.Epoch+1, ending.Next, ending.Digest())
	if err != nil {
		return nil, err
	}
	next.Began = ending.Time
	return next, nil
}

// rulesAfter returns the rules after the last header of an epoch.
func (r *Rules) rulesAfter(ending *Header) (*Rules, error) {
	if len(ending.Amendment) == 0 || bytes.Equal(ending.Amendment, r.amendment) {
		return r, nil
	}
	reader := codec.NewReader(ending.Amendment)
	if version := reader.U16(); version > amendmentVersion {
		return nil, fmt.Errorf("%w: they are of version %d, and it knows only %d", ErrOutdated, version, amendmentVersion)
	}
	adopted := *r
	adopted.amendment = ending.Amendment
	adopted.Since = Height(reader.U64())
	adopted.floor = Height(reader.U64())
	adopted.Settings = readSettings(reader)
	if err := reader.Finish("settings"); err != nil {
		return nil, err
	}
	if err := r.resolveSuccessor(&adopted.Settings, ending.Next); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrBadSettings, err)
	}
	if adopted.floor < 1 || adopted.floor > adopted.Since+1 || !bytes.Equal(adopted.encodeAmendment(), ending.Amendment) {
		return nil, fmt.Errorf("%w: they are not as any node writes them", ErrBadSettings)
	}
	return &adopted, nil
}

// equal compares settings whose defaults are filled in.
func (s Settings) equal(other Settings) bool {
	var own, others codec.Writer
	s.write(&own)
	other.write(&others)
	return bytes.Equal(own, others)
}

// write leaves out the name of the chain, which never changes.
func (s Settings) write(w *codec.Writer) {
	w.Flag(s.Format == Format2)
	w.U64(uint64(s.Interval))
	w.U32(uint32(s.MaxBlockBytes))
	w.U64(uint64(s.MaxBlockWeight))
	w.U32(uint32(s.Window))
	w.U64(uint64(s.EpochLength))

	p := s.Params
	w.U8(uint8(p.Overlap))
	w.U8(uint8(p.Schedule))
	w.U32(uint32(p.Period))
	w.U16(uint16(p.Leaders))
	w.Flag(p.Unpipelined)
	w.U32(uint32(p.Depth))
	w.U32(uint32(p.MaxTransactionBytes))
	w.U32(uint32(p.MaxPayloadBytes))
	w.Flag(p.Budget != nil)
	if p.Budget != nil {
		w.U64(uint64(p.Budget.Byzantine))
		w.U64(uint64(p.Budget.Crash))
	}
}

func readSettings(r *codec.Reader) Settings {
	var s Settings
	if r.Flag() {
		s.Format = Format2
	}
	s.Interval = time.Duration(r.U64())
	s.MaxBlockBytes = int(r.U32())
	s.MaxBlockWeight = Weight(r.U64())
	s.Window = int(r.U32())
	s.EpochLength = time.Duration(r.U64())

	s.Params = dag.Params{
		Overlap:             int(r.U8()),
		Schedule:            dag.ScheduleKind(r.U8()),
		Period:              dag.Round(r.U32()),
		Leaders:             int(r.U16()),
		Unpipelined:         r.Flag(),
		Depth:               dag.Round(r.U32()),
		MaxTransactionBytes: int(r.U32()),
		MaxPayloadBytes:     int(r.U32()),
	}
	if r.Flag() {
		s.Params.Budget = &dag.Budget{Byzantine: dag.Stake(r.U64()), Crash: dag.Stake(r.U64())}
	}
	return s
}
