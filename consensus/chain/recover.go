package chain

import (
	"errors"
	"fmt"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
	"github.com/odontoceti-bft/odontoceti/crypto"
)

// recover brings the application and the store level, whichever is ahead, and enters the epoch.
func (d *driver) recover() (err error) {
	if d.contents, err = d.store.Contents(); err != nil {
		return err
	}
	if d.signed, err = d.store.Beyond(d.contents); err != nil {
		return err
	}
	if err := d.checkTrusted(); err != nil {
		return err
	}
	d.tally.forget(d.signed.Height)
	if d.height, d.result, err = (application{d.config.Application}).Last(d.life); err != nil {
		return fmt.Errorf("asking the application for its last block: %w", err)
	}
	if d.height <= d.signed.Height {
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
	t := d.config.Trusted.trusted()
	if t.Height == 0 || d.signed.Height == 0 {
		return nil
	}
	if number := t.NextEpoch(); d.signed.Epoch.Number > number {
		e, err := d.store.Epoch(number)
		if err != nil {
			return err
		}
		if !e.ConsistsOf(t.Next) {
			return fmt.Errorf("epoch %d is on a fork from Config.Trusted", number)
		}
	}
	return t.Admits(d.contents.Last.Header, d.signed.Epoch)
}

// replay applies the signed blocks that the application lacks. Unsigned ones are made or fetched anew.
func (d *driver) replay() error {
	if d.height < d.signed.Height && d.height+1 < d.contents.First {
		return fmt.Errorf("the application is at height %d, and needs a later snapshot: %w", d.height, store.Trimmed(d.height+1))
	}
	if first := d.rules.State; d.height == 0 && first != (crypto.Digest{}) && d.result.State != first {
		return fmt.Errorf("%w at height 0: its state hash is %v, but Genesis.State is %v", ErrDiverged, d.result.State, first)
	}
	if d.height > 0 {
		r, err := d.store.Record(d.contents, d.height)
		if err == nil {
			err = format.ConfirmState(d.result.State, r.Header)
		}
		if err != nil && !errors.Is(err, consensus.ErrTrimmed) { // the next block's hash will tell
			return err
		}
	}
	for e := d.signed.Epoch; d.height < d.signed.Height; {
		d.publish()
		r, err := d.store.Record(d.contents, d.height+1)
		if err == nil && r.Epoch != e.Number {
			e, err = d.store.Epoch(r.Epoch)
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

func (d *driver) replayBlock(e *format.Epoch, r store.Record) error {
	body, err := d.store.Body(r.Head, r.Extent)
	if err != nil {
		return err
	}
	block, err := e.Block(r.Head, body)
	if err != nil {
		return err
	}
	own, err := d.apply(e, r.Head, block)
	if err != nil {
		return err
	}
	return format.Confirm(own, r.Header)
}

// resume recalls the results of the blocks that were applied but not signed. An application that is
// further still has been restored from a snapshot.
func (d *driver) resume() error {
	blocks, err := d.store.Unsigned(d.contents, d.signed)
	if d.snapshot = d.height-d.signed.Height > format.Height(len(blocks)); err != nil {
		return err
	}
	if d.snapshot {
		d.config.Logger.Info("waiting for the header of a snapshot", "height", d.height)
		return nil
	}
	for i, b := range blocks[:d.height-d.signed.Height] {
		result := d.result
		if b.Height < d.height {
			result = format.Result{State: blocks[i+1].Before}
		}
		own, err := d.signed.Epoch.Conclude(b.Head, result)
		if err != nil {
			return err
		}
		d.unsigned = append(d.unsigned, applied{own, b.Extent, b.Height < d.height})
	}
	return nil
}
