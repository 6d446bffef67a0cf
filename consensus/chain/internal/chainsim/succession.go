package chainsim

import (
	"reflect"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A term is what must hold for one block. The oracle derives it from the application's results and the blocks' times alone.
type term struct {
	epoch uint64
	// began is the time of the last block of the epoch before, or 0.
	began    dag.Time
	settings format.Settings
	// validators are those of the epoch, and newest are the last that the application has named. Both ascend by key.
	validators, newest []format.Validator
	// windowStart is the oldest height whose transactions the block must not repeat.
	windowStart format.Height
}

func firstTerm(genesis format.Genesis) term {
	return term{settings: genesis.Settings, validators: genesis.Validators, newest: genesis.Validators}
}

// next returns the term after a block that has this one.
func (t term) next(block *format.Block, result format.Result) (term, error) {
	next := t
	if result.Validators != nil {
		next.newest = format.Sorted(result.Validators)
	}
	if result.Settings != nil {
		// The defaults are those of a new chain.
		genesis := format.Genesis{Validators: next.newest, Settings: *result.Settings}
		genesis.Params.Chain = t.settings.Params.Chain
		rules, err := format.NewRules(genesis)
		if err != nil {
			return term{}, err
		}
		next.settings = rules.Settings
	}

	oldEnough := time.Duration(block.Time-t.began) >= t.settings.EpochLength
	if !reflect.DeepEqual(next.settings, t.settings) || (oldEnough && !slices.Equal(next.newest, t.validators)) {
		next.epoch++
		next.began = block.Time
		next.validators = next.newest
	}
	// A window that grows does not take back what had left it.
	window := format.Height(min(t.settings.Window, next.settings.Window))
	next.windowStart = max(t.windowStart, block.Height+1-min(window, block.Height))
	return next, nil
}

// termOf returns that of a block which some host has applied, or of the one after those.
func (o *oracle) termOf(height format.Height) term { return o.terms[height-1] }

// succeed derives the next term from a block that no host has applied before.
func (o *oracle) succeed(block *format.Block, result format.Result) {
	before := o.termOf(block.Height)
	next, err := before.next(block, result)
	if err != nil {
		o.world.fail(ErrSuccession, "block %d: %v", block.Height, err)
	}
	o.terms = append(o.terms, next)

	if !slices.Equal(next.newest, next.validators) {
		o.counts.Postponed++
	}
	if !reflect.DeepEqual(next.settings, before.settings) {
		o.counts.Amendments++
	}
	if next.settings.Format != before.settings.Format {
		o.counts.Upgrades++
		o.upgradedAfter = block.Height
	}
}

// checkTerm checks what a host's application is told with a block.
func (o *oracle) checkTerm(h *host, block *format.Block) {
	t := o.termOf(block.Height)
	if !t.has(block.Epoch, block.Validators, block.Settings) || block.Format != t.settings.Format {
		o.world.fail(ErrSuccession, "host %d has block %d in epoch %d, with %v and %+v, and not %+v",
			h.number, block.Height, block.Epoch, block.Validators, block.Settings, t)
	}
}

// checkPlace checks what a host makes of the newest header that it shows.
func (o *oracle) checkPlace(h *host, after format.Place) {
	t := o.termOf(after.Height + 1)
	e := after.Epoch
	newest := e.Changed(after.Pending)
	if !t.has(e.Number, e.Validators, e.Rules.Settings) || !slices.Equal(newest, t.newest) {
		o.world.fail(ErrSuccession, "host %d is in epoch %d after header %d, with %v, %v to come and %+v, and not %+v",
			h.number, e.Number, after.Height, e.Validators, newest, e.Rules.Settings, t)
	}
}

func (t term) has(epoch uint64, validators []format.Validator, settings format.Settings) bool {
	return epoch == t.epoch && slices.Equal(validators, t.validators) && reflect.DeepEqual(settings, t.settings)
}
