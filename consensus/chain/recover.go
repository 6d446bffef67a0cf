package chain

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// recover brings the application and the store level, whichever is ahead, and enters the epoch.
func (d *driver) recover() (err error) {
	if d.span, err = d.store.span(); err != nil {
		return err
	}
	if d.signed, err = d.store.beyond(d.span); err != nil {
		return err
	}
	if err := d.checkTrusted(); err != nil {
		return err
	}
	d.tally.forget(d.signed.height)
	if d.height, d.result, err = d.config.Application.Last(d.life); err != nil {
		return fmt.Errorf("asking the application for its last block: %w", err)
	}
	if d.height <= d.signed.height {
		err = d.replay()
	} else {
		err = d.resume()
	}
	if err != nil {
		return err
	}
	d.publish()
	return d.enter()
}

// checkTrusted refuses a store that is on a fork from Config.Trusted.
func (d *driver) checkTrusted() error {
	t := d.config.Trusted
	if t.Height == 0 || d.signed.height == 0 {
		return nil
	}
	if number := t.nextEpoch(); d.signed.epoch.number > number {
		e, err := d.store.epoch(number)
		if err != nil {
			return err
		}
		if !e.consistsOf(t.Next) {
			return fmt.Errorf("epoch %d is on a fork from Config.Trusted", number)
		}
	}
	return t.admits(d.span.last.header, d.signed.epoch)
}

// beyond returns the place after the last header.
func (s *store) beyond(in span) (place, error) {
	if in.height() == 0 {
		return s.rules.origin(), nil
	}
	e, err := s.epoch(in.last.epoch)
	if err != nil {
		return place{}, err
	}
	if err := e.verify(in.last.header); err != nil {
		return place{}, s.headers.damaged(in.at, err)
	}
	return e.beyond(in.last.header)
}

// replay applies the signed blocks that the application lacks. Unsigned ones are made or fetched anew.
func (d *driver) replay() error {
	if d.height < d.signed.height && d.height+1 < d.span.first {
		return fmt.Errorf("the application is at height %d, and needs a later snapshot: %w", d.height, trimmed(d.height+1))
	}
	if first := d.rules.State; d.height == 0 && first != (crypto.Digest{}) && d.result.State != first {
		return fmt.Errorf("%w at height 0: its state hash is %v, but Genesis.State is %v", ErrDiverged, d.result.State, first)
	}
	if d.height > 0 {
		r, err := d.store.record(d.span, d.height)
		if err == nil {
			err = confirmState(d.height, d.result.State, r.state)
		}
		if err != nil && !errors.Is(err, consensus.ErrTrimmed) { // the next block's hash will tell
			return err
		}
	}
	for e := d.signed.epoch; d.height < d.signed.height; {
		d.publish()
		r, err := d.store.record(d.span, d.height+1)
		if err == nil && r.epoch != e.number {
			e, err = d.store.epoch(r.epoch)
		}
		if err == nil {
			err = d.replayBlock(e, r)
		}
		if err = errors.Join(err, d.err()); err != nil {
			return err
		}
	}
	return nil
}

func (d *driver) replayBlock(e *epoch, r record) error {
	body, err := d.store.body(r.head, r.extent)
	if err != nil {
		return err
	}
	block, err := e.block(r.head, body)
	if err != nil {
		return err
	}
	own, err := d.apply(e, r.head, block)
	if err != nil {
		return err
	}
	return confirm(own, r.header)
}

// resume recalls the results of the blocks that were applied but not signed. An application that is
// further still has been restored from a snapshot.
func (d *driver) resume() error {
	blocks, err := d.store.unsigned(d.signed, d.span.last.end)
	if d.snapshot = d.height-d.signed.height > Height(len(blocks)); err != nil {
		return err
	}
	if d.snapshot {
		d.config.Logger.Info("waiting for the header of a snapshot", "height", d.height)
		return nil
	}
	for i, b := range blocks[:d.height-d.signed.height] {
		result := d.result
		if b.height < d.height {
			result = Result{State: blocks[i+1].before}
		}
		own, err := d.signed.epoch.conclude(b.head, result)
		if err != nil {
			return err
		}
		d.unsigned = append(d.unsigned, applied{own, b.extent, b.height < d.height})
	}
	return nil
}
