package chain

import (
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/store"
)

// window is how many blocks a validator may apply beyond the last signed header.
const window = 128

// The driver is the one goroutine that calls the application and writes the store. It takes each block
// from whichever has it first, the own Core or a feed, and keeps these in order:
//
//  1. A body is durable before it is applied, so the application is never ahead of the store.
//  2. A header is durable before it is shown.
//  3. Nothing is applied after a block that ends an epoch until its header is signed. So all unsigned blocks
//     are of one epoch, and one Core runs at a time.
//  4. That header is durable before the epoch's Core and log go. Whoever lags can then get the epoch's
//     blocks from the feed, and no restart signs in that epoch again.
type driver struct {
	*Node
	signed   format.Place
	contents store.Contents
	// unsigned are the blocks after signed that are applied.
	unsigned []applied
	// height and result are the application's.
	height format.Height
	result format.Result
	// snapshot is set while height is beyond all that is stored.
	snapshot bool
	duty     *duty
}

type applied struct {
	*format.Header
	store.Extent
	// recalled marks a result from the store. It may be that of an application that has been mended since.
	recalled bool
}

func (d *driver) publish() {
	v := &view{signed: d.signed, contents: d.contents, applied: d.height, snapshot: d.snapshot, duty: d.duty, stale: make(chan struct{})}
	for _, a := range d.unsigned {
		v.unsigned = append(v.unsigned, a.Header)
	}
	close(d.view.Swap(v).stale)
}

// top returns the place after the last applied block, and whether the next may be applied.
func (d *driver) top() (_ format.Place, open bool) {
	if len(d.unsigned) == 0 {
		return d.signed, true
	}
	last := d.unsigned[len(d.unsigned)-1]
	return d.signed.Epoch.After(last.Head), last.Next == nil && len(d.unsigned) < window
}

// drive returns only with an error.
func (d *driver) drive() (err error) {
	for err == nil {
		var built <-chan *format.Entry
		if _, open := d.top(); open && d.duty != nil {
			built = d.duty.built
		}
		select {
		case <-d.life.Done():
			err = d.err()
		case <-d.tally.changed:
		case e := <-built:
			err = d.extend(e)
		case e := <-d.fetched:
			err = d.adopt(e)
			close(e.done)
		case <-d.trim:
			newest := d.signed.Height
			d.contents, err = d.store.Trim(d.contents, min(format.Height(d.released.Load()), newest-min(newest, format.Height(d.config.RetainBlocks))))
			d.publish()
		}
		if err == nil {
			err = d.count()
		}
	}
	return err
}

// count seals the blocks that have enough votes.
func (d *driver) count() error {
	for len(d.unsigned) > 0 {
		e, first := d.signed.Epoch, d.unsigned[0]
		signed, err := d.tally.judge(e, first.Header)
		if signed == nil && first.recalled {
			// A signed header will tell, or the votes on the application's own result.
			own := slices.IndexFunc(d.unsigned, func(a applied) bool { return !a.recalled })
			_, err = d.tally.judge(e, d.unsigned[own].Header)
		}
		if signed == nil {
			return err
		}
		beyond, err := e.Beyond(signed)
		if err == nil {
			err = d.seal(signed, first.Extent, beyond)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// extend stores and applies a block, unless that is done already.
func (d *driver) extend(e *format.Entry) error {
	top, _ := d.top()
	if e.Height <= top.Height {
		return nil
	}
	if !top.Precedes(e.Head) {
		return fmt.Errorf("block %d does not follow block %d here: more validators are faulty than is tolerated", e.Height, top.Height)
	}
	block, err := top.Epoch.Block(e.Head, e.Body)
	if err != nil {
		return err
	}
	at, err := d.store.PutBody(store.Opening{Head: e.Head, Before: d.result.State}, e.Body)
	if err != nil {
		return err
	}
	d.watchers.notify(block)
	if self, member := top.Epoch.Committee.Author(d.key); member {
		d.giveUp(d.pool.delivered(top.Epoch, self, block))
	}
	own, err := d.apply(top.Epoch, e.Head, block)
	if err == nil {
		d.unsigned = append(d.unsigned, applied{Header: own, Extent: at})
		d.publish()
	}
	return err
}

func (d *driver) apply(e *format.Epoch, h format.Head, block *format.Block) (*format.Header, error) {
	result, err := application{d.config.Application}.Apply(d.life, block)
	if err != nil {
		return nil, fmt.Errorf("applying block %d: %w", h.Height, err)
	}
	d.height, d.result = h.Height, result
	return e.Conclude(h, result)
}

// adopt takes a signed entry of a feed.
func (d *driver) adopt(e delivery) error {
	switch {
	case d.snapshot:
		return d.skip(e)
	case e.Height != d.signed.Height+1:
		return nil
	case e.Body != nil:
		if err := d.extend(e.Entry); err != nil {
			return err
		}
	}
	if len(d.unsigned) == 0 {
		return nil
	}
	first := d.unsigned[0]
	err := format.Confirm(first.Header, e.Header)
	if err == nil {
		return d.seal(e.Header, first.Extent, e.Beyond)
	}
	if !first.recalled {
		return err
	}
	// The application may have been restored since, so only its own height can tell.
	if err, d.duty = d.duty.stop(), nil; err != nil {
		return err
	}
	d.giveUp(d.pool.abandon())
	d.snapshot, d.unsigned = true, nil
	d.publish()
	return d.skip(e)
}

// skip takes the headers that lead to the application's snapshot.
func (d *driver) skip(e delivery) error {
	if e.Height < d.height {
		return d.store.PutEndings(e.path...)
	}
	if e.Height > d.height {
		return nil
	}
	if err := format.ConfirmSnapshot(d.result, e.Entry); err != nil {
		return err
	}
	if err := d.store.PutEndings(e.path...); err != nil || d.store.Ended() < e.Epoch {
		return err // it is from a feed that began before the snapshot was noticed
	}
	d.snapshot = false
	d.config.Logger.Info("started from a snapshot", "height", e.Height)
	return d.seal(e.Header, d.store.NoBody(), e.Beyond)
}

// seal stores a signed header, and moves on to any new epoch.
func (d *driver) seal(h *format.Header, at store.Extent, beyond format.Place) (err error) {
	entered := d.signed.Epoch.Number
	if d.contents, err = d.store.PutHeader(d.contents, store.Record{Header: h, Extent: at, Entered: entered}); err != nil {
		return err
	}
	d.signed, d.unsigned = beyond, d.unsigned[min(1, len(d.unsigned)):]
	d.tally.forget(h.Height)
	if d.publish(); format.Height(d.released.Load()) >= d.contents.First {
		d.trim.raise()
	}
	if beyond.Epoch.Number == entered && at.Start != at.End {
		return nil
	}
	return d.enter()
}

// enter takes up the node's part in the epoch of signed, and retires the one before.
func (d *driver) enter() (err error) {
	e := d.signed.Epoch
	if err, d.duty = d.duty.stop(), nil; err != nil {
		return err
	}
	d.pool.recall()
	if err := d.mesh.enter(e); err != nil || d.snapshot {
		return err
	}
	if e.Has(d.key) {
		top, _ := d.top()
		if d.duty, err = d.startDuty(top); err != nil {
			return fmt.Errorf("starting epoch %d: %w", e.Number, err)
		}
	}
	d.publish()
	d.config.Logger.Info("entered an epoch", "epoch", e.Number, "height", d.signed.Height, "validators", len(e.Validators), "validating", d.duty != nil)
	if old := d.contents.Last.Entered; old < e.Number {
		if err := d.config.Disk.Remove(epochLog(old)); err != nil {
			return fmt.Errorf("removing the log of epoch %d: %w", old, err)
		}
	}
	return nil
}
