package format

import (
	"cmp"
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/dag"
)

// A Format is a version of blocks and headers. The zero value is the first.
type Format uint8

// chain.Format documents these.
const (
	Format1 Format = iota
	Format2
)

// Settings mirror chain.Settings.
type Settings struct {
	Params        dag.Params
	Interval      time.Duration
	MaxBlockBytes int

	Format         Format
	MaxBlockWeight Weight
	Window         int
	EpochLength    time.Duration
}

// resolve checks all settings but the Params, and fills in the defaults. An error names the field as part of
// structName, which is a struct of package chain.
func (s *Settings) resolve(structName string) error {
	s.Interval = cmp.Or(s.Interval, defaultInterval)
	s.MaxBlockBytes = cmp.Or(s.MaxBlockBytes, defaultBlockBytes)
	switch {
	case s.Params.Epoch != 0:
		return fmt.Errorf("%s.Params.Epoch is %d, not 0", structName, s.Params.Epoch)
	case s.Interval < minInterval || s.Interval > maxInterval:
		return fmt.Errorf("%s.Interval is %v, not from 10ms to 1h", structName, s.Interval)
	case s.MaxBlockBytes < 1 || s.MaxBlockBytes > maxBlockBytes:
		return fmt.Errorf("%s.MaxBlockBytes is %d, not from 1 to %d", structName, s.MaxBlockBytes, maxBlockBytes)
	case s.Format == Format2:
		return s.resolveFormat2(structName)
	case s.MaxBlockWeight != 0 || s.Window != 0 || s.EpochLength != 0:
		return fmt.Errorf("%[1]s.EpochLength, %[1]s.MaxBlockWeight and %[1]s.Window need %[1]s.Format to be Format2", structName)
	}
	return nil
}

func (s *Settings) resolveFormat2(structName string) error {
	s.Window = cmp.Or(s.Window, defaultWindow)
	s.EpochLength = cmp.Or(s.EpochLength, defaultEpochLength)
	span := time.Duration(s.Window) * s.Interval
	switch {
	case s.Window < minWindow || s.Window > maxWindow:
		return fmt.Errorf("%s.Window is %d, not from %d to %d", structName, s.Window, minWindow, maxWindow)
	case span < minWindowTime:
		return fmt.Errorf("%[1]s.Window times %[1]s.Interval is %v, less than %v", structName, span, minWindowTime)
	case s.MaxBlockWeight > maxBlockWeight:
		return fmt.Errorf("%s.MaxBlockWeight is %d, more than %d", structName, s.MaxBlockWeight, Weight(maxBlockWeight))
	case s.EpochLength < 0 || s.EpochLength > maxEpochLength:
		return fmt.Errorf("%s.EpochLength is %v, not from 1ns to %v", structName, s.EpochLength, maxEpochLength)
	}
	return nil
}

// ErrFormatReverts is the cause of one kind of [ErrBadSettings].
var ErrFormatReverts = errors.New("Settings.Format must stay Format2: a chain cannot go back to Format1")

// Amend returns the rules that new settings give the blocks after a height, or r itself if the settings have not
// changed. Some defaults depend on the validators of those blocks. An error is an [ErrBadSettings] or an
// [ErrBadValidators].
func (r *Rules) Amend(s Settings, validators []Validator, last Height) (*Rules, error) {
	if err := r.resolveSuccessor(&s, validators); err != nil {
		if _, fault := committeeOf(validators, dag.Params{}); fault != nil {
			return nil, fmt.Errorf("%w: %w", ErrBadValidators, fault)
		}
		return nil, fmt.Errorf("%w: %w", ErrBadSettings, err)
	}
	if s.equal(r.Settings) {
		return r, nil
	}
	amended := *r
	amended.Settings = s
	amended.Since = last
	amended.floor = r.WindowStart(last)
	amended.amendment = amended.encodeAmendment()
	return &amended, nil
}

func (r *Rules) resolveSuccessor(s *Settings, validators []Validator) error {
	s.Params.Chain = cmp.Or(s.Params.Chain, r.Params.Chain)
	if s.Params.Chain != r.Params.Chain {
		return fmt.Errorf("Settings.Params.Chain is %q, but a chain keeps its name, %q", s.Params.Chain, r.Params.Chain)
	}
	if s.Format < r.Format { // Strong headers rely on every later epoch ending with one.
		return ErrFormatReverts
	}
	if err := s.resolve("Settings"); err != nil {
		return err
	}
	committee, err := committeeOf(validators, s.Params)
	if err != nil {
		return err
	}
	s.Params = committee.Params()
	return nil
}
