package chain

import (
	"errors"
	"fmt"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// Settings are the part of a [Genesis] that an application can change, by [Result.Settings]. Genesis documents each
// field, and in JSON the fields have the same names as there.
//
// The zero value of a field selects its default, and not its present value. So to change one setting, change it in a
// copy of [Block.Settings]. The settings that a node shows have their defaults filled in, except that Params.Period
// is 0 if it is the default, and Params.Overlap is 0 for 1. Two filled-in defaults depend on other fields: clear
// Params.Leaders if you change Params.Schedule, and Params.MaxTransactionBytes if you change Params.MaxPayloadBytes.
//
// Params.Chain may be left empty, and cannot change. A chain that has [Format2] cannot go back to [Format1]. A longer
// Window does not reach back, so a transaction that has already left the window can be applied again.
type Settings struct {
	Params         dag.Params
	Interval       time.Duration
	MaxBlockBytes  int
	Format         Format
	MaxBlockWeight Weight
	Window         int
	EpochLength    time.Duration
}

// CheckSettings returns an error if the nodes would stop at a [Result] for the block that has next as its settings.
// The error wraps [ErrBadSettings] or [ErrBadValidators]. The block is the one that is being applied. The validators
// are the newest that the application has named, which may be newer than the block's own.
//
// Once the settings have changed, CheckSettings also takes the place of [Genesis.CheckValidators]:
//
//	err := genesis.CheckSettings(block, block.Settings, newValidators)
//
// It is a pure function. Its verdict never changes, except that a later release may know more formats. The text of
// the error may change, so keep that out of the state.
func (g Genesis) CheckSettings(block *Block, next Settings, validators []Validator) error {
	if block == nil {
		return errors.New("chain: CheckSettings needs the block that is being applied, and it is nil")
	}
	rules, err := g.resolve()
	if err != nil {
		return err
	}
	members := innerValidators(validators)
	if block.Settings.Format == Format2 && (next.Format == 0 || next.Format == Format1) {
		return fmt.Errorf("%w: %w", ErrBadSettings, format.ErrFormatReverts)
	}
	amended, err := amend(rules, next, members)
	if err != nil {
		return err
	}
	return rules.First.CheckSuccessor(amended, members)
}

// amend returns the rules that settings give a chain, for a reader who makes no blocks.
func amend(genesis *format.Rules, s Settings, validators []format.Validator) (*format.Rules, error) {
	inner, err := s.inner()
	if err != nil {
		return nil, err
	}
	return genesis.Amend(inner, validators, 0)
}

func (s Settings) inner() (format.Settings, error) {
	version, err := s.Format.inner()
	if err != nil {
		return format.Settings{}, fmt.Errorf("%w: Settings.%w", ErrBadSettings, err)
	}
	return s.withFormat(version), nil
}

func (s Settings) withFormat(version format.Format) format.Settings {
	return format.Settings{
		Params:         s.Params,
		Interval:       s.Interval,
		MaxBlockBytes:  s.MaxBlockBytes,
		Format:         version,
		MaxBlockWeight: format.Weight(s.MaxBlockWeight),
		Window:         s.Window,
		EpochLength:    s.EpochLength,
	}
}

func outerSettings(s format.Settings) Settings {
	outer := Settings{
		Params:         s.Params,
		Interval:       s.Interval,
		MaxBlockBytes:  s.MaxBlockBytes,
		Format:         Format1,
		MaxBlockWeight: Weight(s.MaxBlockWeight),
		Window:         s.Window,
		EpochLength:    s.EpochLength,
	}
	if s.Format == format.Format2 {
		outer.Format = Format2
	}
	// A caller who copies the settings and changes Overlap or Schedule must not be left with the default of the old ones.
	if outer.Params.Period == defaultPeriod*dag.Round(max(outer.Params.Overlap, 1)) {
		outer.Params.Period = 0
	}
	return outer.clone()
}

// defaultPeriod is the default of [dag.Params.Period] without overlap, which never changes.
const defaultPeriod = 20

// clone returns a copy that shares nothing with s.
func (s Settings) clone() Settings {
	if s.Params.Budget != nil {
		s.Params.Budget = new(*s.Params.Budget)
	}
	return s
}
