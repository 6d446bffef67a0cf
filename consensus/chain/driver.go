package chain

import (
	"fmt"
	"slices"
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
	signed place
	span   span
	// unsigned are the blocks after signed that are applied.
	unsigned []applied
	// height and result are the application's.
	height Height
	result Result
	// snapshot is set while height is beyond all that is stored.
	snapshot bool
	duty     *duty
}

type applied struct {
	*header
	extent
	// recalled marks a result from the store. It may be that of an application that has been mended since.
	recalled bool
}

func (d *driver) publish() {
	v := &view{signed: d.signed, span: d.span, applied: d.height, snapshot: d.snapshot, duty: d.duty, stale: make(chan struct{})}
	for _, a := range d.unsigned {
		v.unsigned = append(v.unsigned, a.header)
	}
	close(d.view.Swap(v).stale)
}

// top returns the place after the last applied block, and whether the next may be applied.
func (d *driver) top() (_ place, open bool) {
	if len(d.unsigned) == 0 {
		return d.signed, true
	}
	last := d.unsigned[len(d.unsigned)-1]
	return d.signed.epoch.after(last.head), last.next == nil && len(d.unsigned) < window
}

// drive returns only with an error.
func (d *driver) drive() (err error) {
	for err == nil {
		var built <-chan *entry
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
			newest := d.signed.height
			d.span, err = d.store.trim(d.span, min(Height(d.released.Load()), newest-min(newest, Height(d.config.RetainBlocks))))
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
		e, first := d.signed.epoch, d.unsigned[0]
		signed, err := d.tally.judge(e, first.header)
		if signed == nil && first.recalled {
			// A signed header will tell, or the votes on the application's own result.
			own := slices.IndexFunc(d.unsigned, func(a applied) bool { return !a.recalled })
			_, err = d.tally.judge(e, d.unsigned[own].header)
		}
		if signed == nil {
			return err
		}
		beyond, err := e.beyond(signed)
		if err == nil {
			err = d.seal(signed, first.extent, beyond)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// extend stores and applies a block, unless that is done already.
func (d *driver) extend(e *entry) error {
	top, _ := d.top()
	if e.height <= top.height {
		return nil
	}
	if !top.precedes(e.head) {
		return fmt.Errorf("block %d does not follow block %d here: more validators are faulty than is tolerated", e.height, top.height)
	}
	block, err := top.epoch.block(e.head, e.body)
	if err != nil {
		return err
	}
	at, err := d.store.putBody(opening{e.head, d.result.State}, e.body)
	if err != nil {
		return err
	}
	d.watchers.notify(block)
	if self, member := top.epoch.committee.Author(d.key); member {
		d.giveUp(d.pool.delivered(top.epoch, self, block))
	}
	own, err := d.apply(top.epoch, e.head, block)
	if err == nil {
		d.unsigned = append(d.unsigned, applied{header: own, extent: at})
		d.publish()
	}
	return err
}

func (d *driver) apply(e *epoch, h head, block *Block) (*header, error) {
	result, err := d.config.Application.Apply(d.life, block)
	if err != nil {
		return nil, fmt.Errorf("applying block %d: %w", h.height, err)
	}
	d.height, d.result = h.height, result
	return e.conclude(h, result)
}

// adopt takes a signed entry of a feed.
func (d *driver) adopt(e delivery) error {
	switch {
	case d.snapshot:
		return d.skip(e)
	case e.height != d.signed.height+1:
		return nil
	case e.body != nil:
		if err := d.extend(e.entry); err != nil {
			return err
		}
	}
	if len(d.unsigned) == 0 {
		return nil
	}
	first := d.unsigned[0]
	err := confirm(first.header, e.header)
	if err == nil {
		return d.seal(e.header, first.extent, e.beyond)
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
	if e.height < d.height {
		return d.store.putEndings(e.path...)
	}
	if e.height > d.height {
		return nil
	}
	if err := confirmState(d.height, d.result.State, e.state); err != nil {
		return err
	}
	if v := d.result.Validators; v != nil && !e.beyond.epoch.consistsOf(v) {
		return otherValidators(d.height)
	}
	if err := d.store.putEndings(e.path...); err != nil || d.store.ended() < e.epoch {
		return err // it is from a feed that began before the snapshot was noticed
	}
	d.snapshot = false
	d.config.Logger.Info("started from a snapshot", "height", e.height)
	_, end := d.store.bodies.bounds()
	return d.seal(e.header, extent{end, end}, e.beyond)
}

// seal stores a signed header, and moves on to any new epoch.
func (d *driver) seal(h *header, at extent, beyond place) (err error) {
	entered := d.signed.epoch.number
	if d.span, err = d.store.putHeader(d.span, record{header: h, extent: at, entered: entered}); err != nil {
		return err
	}
	d.signed, d.unsigned = beyond, d.unsigned[min(1, len(d.unsigned)):]
	d.tally.forget(h.height)
	if d.publish(); Height(d.released.Load()) >= d.span.first {
		d.trim.raise()
	}
	if beyond.epoch.number == entered && at.start != at.end {
		return nil
	}
	return d.enter()
}

// enter takes up the node's part in the epoch of signed, and retires the one before.
func (d *driver) enter() (err error) {
	e := d.signed.epoch
	if err, d.duty = d.duty.stop(), nil; err != nil {
		return err
	}
	d.pool.recall()
	if err := d.mesh.enter(e); err != nil || d.snapshot {
		return err
	}
	if e.has(d.key) {
		top, _ := d.top()
		if d.duty, err = d.startDuty(top); err != nil {
			return fmt.Errorf("starting epoch %d: %w", e.number, err)
		}
	}
	d.publish()
	d.config.Logger.Info("entered an epoch", "epoch", e.number, "height", d.signed.height, "validators", len(e.validators), "validating", d.duty != nil)
	if old := d.span.last.entered; old < e.number {
		if err := d.config.Disk.Remove(epochLog(old)); err != nil {
			return fmt.Errorf("removing the log of epoch %d: %w", old, err)
		}
	}
	return nil
}
