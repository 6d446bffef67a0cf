package follow

import (
	"maps"
	"slices"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/alarm"
)

// A backfill reads the blocks of past epochs from several peers at once, a range of heights from each. No Core serves
// those blocks any more, and a single peer may have little bandwidth to spare.
//
// A backfill only saves time, so it never gives up on a peer for being slow. Whenever the next block is long in coming,
// an ordinary turn of a feed fetches that block.
type backfill struct {
	ranges []*blockRange
	// blocks has the verified blocks that wait for the node to reach their heights. They take size bytes of memory.
	blocks map[format.Height]*format.Entry
	size   int
	// blockSize is the size of the last block that came, from which the sizes of the next blocks are guessed. It is 0
	// at first.
	blockSize int
	// chosen counts the steps of the rotation by which peers are chosen.
	chosen uint64

	// height is the height of the node's last signed header.
	height format.Height
}

// A blockRange is the reading of the blocks from next to last, from one peer.
type blockRange struct {
	*reading
	next, last format.Height
	// neededAt is when the node first waited for a block of the range, or zero.
	neededAt time.Time
}

// heldSize returns about how many bytes an entry takes in memory.
func heldSize(entry *format.Entry) int {
	return len(entry.Body) + len(entry.IDs)*len(crypto.Digest{}) + tuning.HeaderBytesPerValidator*len(entry.Signers.Validators)
}

// fill advances the backfill. It reads what has come, and gives a new range to each peer that has finished its range.
func (f *Follower) fill(now time.Time, p *Progress, wake *alarm.Alarm) {
	b := &f.backfill
	if p.Snapshot || f.epochSearch.newest.Height <= p.Signed.Height || !f.switches.Uses(tuning.Backfill) {
		f.endBackfill()
		return
	}
	b.moveTo(p.Signed.Height)
	var proven []Supplier
	for _, s := range b.ranges {
		f.readRange(now, p, s, wake)
		if s.next > s.last {
			proven = append(proven, s.supplier)
		} else if s.ended {
			delete(f.shown, s.supplier) // The peer gets no range until it is polled again.
			f.complain(now, s.supplier, s.err)
		}
	}
	b.ranges = slices.DeleteFunc(b.ranges, func(s *blockRange) bool {
		over := s.ended || s.next > s.last || s.last <= p.Applied
		if over {
			f.reader.close(s.reading)
		}
		return over
	})
	f.addRanges(now, p, proven)
}

func (f *Follower) endBackfill() {
	for _, s := range f.backfill.ranges {
		f.reader.close(s.reading)
	}
	f.backfill = backfill{}
}

// moveTo drops the blocks up to the node's height.
func (b *backfill) moveTo(height format.Height) {
	if b.blocks == nil {
		b.blocks = make(map[format.Height]*format.Entry)
	} else if height == b.height {
		return
	}
	b.height = height
	maps.DeleteFunc(b.blocks, func(at format.Height, entry *format.Entry) bool {
		if at <= height {
			b.size -= heldSize(entry)
		}
		return at <= height
	})
}

// readRange takes the blocks of a range that have come. Once enough blocks wait in memory, it takes only the block that
// the node needs next.
func (f *Follower) readRange(now time.Time, p *Progress, s *blockRange, wake *alarm.Alarm) {
	b := &f.backfill
	for range tuning.EntriesPerStep {
		if s.next > s.last || (b.size >= tuning.BackfillBytes && s.next > p.Signed.Height+1) {
			return
		}
		entry := f.reader.next(now, s.reading)
		if entry == nil {
			return
		}
		// The entry is the ending of an epoch before the range, or the peer is faulty.
		if entry.Height != s.next || entry.Body == nil {
			continue
		}
		s.next++
		b.blockSize = heldSize(entry)
		if entry.Height > p.Signed.Height { // No other range has this height, so no block is replaced.
			b.blocks[entry.Height] = entry
			b.size += b.blockSize
		}
	}
	wake.Set(now)
}

// addRanges begins as many ranges as there is room for. The peers in proven, which have just finished a range, get one
// first. Other peers are chosen in rotation.
func (f *Follower) addRanges(now time.Time, p *Progress, proven []Supplier) {
	b := &f.backfill
	for len(b.ranges) < tuning.BackfillPeers && b.size < tuning.BackfillBytes {
		first := b.firstMissing(p.Applied + 1)
		if first > f.epochSearch.newest.Height {
			return
		}
		peer, found := f.choosePeer(p, first, proven)
		if !found {
			return
		}
		last := b.lastOfRange(first, min(f.epochSearch.newest.Height, f.shown[peer]))
		q := format.Query{From: first, Count: uint64(last-first) + 1}
		s := &blockRange{reading: f.reader.open(peer, p.Signed, q), next: first, last: last}
		f.reader.askForMore(now, s.reading)
		b.ranges = append(b.ranges, s)
	}
}

// choosePeer returns a peer that has shown a header of at least the given height, and is not already sending a range.
func (f *Follower) choosePeer(p *Progress, height format.Height, proven []Supplier) (peer Supplier, found bool) {
	b := &f.backfill
	fits := func(peer Supplier) bool {
		busy := slices.ContainsFunc(b.ranges, func(s *blockRange) bool { return s.supplier == peer })
		return peer.isPeer() && f.shown[peer] >= height && !busy
	}
	if i := slices.IndexFunc(proven, fits); i >= 0 {
		return proven[i], true
	}
	suppliers := f.Suppliers(p.Signed.Epoch)
	for range suppliers {
		peer = suppliers[b.chosen%uint64(len(suppliers))]
		b.chosen++
		if fits(peer) {
			return peer, true
		}
	}
	return Supplier{}, false
}

// rangeOf returns the range that has yet to bring the block of a height, or nil.
func (b *backfill) rangeOf(height format.Height) *blockRange {
	for _, s := range b.ranges {
		if s.next <= height && height <= s.last {
			return s
		}
	}
	return nil
}

// covers reports whether the block of a height has come, or is expected from a range.
func (b *backfill) covers(height format.Height) bool {
	return b.blocks[height] != nil || b.rangeOf(height) != nil
}

func (b *backfill) firstMissing(from format.Height) format.Height {
	for b.covers(from) {
		from++
	}
	return from
}

// lastOfRange returns the last height of a new range that begins at first. The range has at least one block. It grows
// to about tuning.RangeBytes, but not beyond limit, and not into blocks that are already covered.
func (b *backfill) lastOfRange(first, limit format.Height) format.Height {
	last := first
	for size := 2 * b.blockSize; 0 < size && size <= tuning.RangeBytes && last < limit && !b.covers(last+1); size += b.blockSize {
		last++
	}
	return last
}

// after returns the block that follows a place, if it has come. It never returns a block of a fork that was signed with
// the keys of former validators.
func (b *backfill) after(place format.Place) *format.Entry {
	entry := b.blocks[place.Height+1]
	if entry == nil || !place.Precedes(entry.Head) {
		return nil
	}
	if entry.Signers.Committee.Fingerprint() != place.Epoch.Committee.Fingerprint() {
		return nil // A forged ending has given the epoch's number to other validators.
	}
	return entry
}

// provides reports whether the node's next block has come, or may be expected soon. The time limit is for the whole
// range, so a peer gains nothing by sending the range slowly, block by block. A large block gets more time, according
// to the size in its signed header.
func (b *backfill) provides(now time.Time, p *Progress) bool {
	s := b.rangeOf(p.Signed.Height + 1)
	if s == nil {
		return b.after(p.Signed) != nil
	}
	if s.neededAt.IsZero() {
		s.neededAt = now
	}
	replies := 1 + s.parser.Need()/tuning.ReplyBytes
	return now.Sub(s.neededAt) < time.Duration(replies)*tuning.RangePatience
}

// gap returns how many blocks the node lacks before the first block that waits in the backfill, or 0 if no block waits.
func (b *backfill) gap() uint64 {
	if len(b.blocks) == 0 {
		return 0
	}
	first := slices.Min(slices.Collect(maps.Keys(b.blocks)))
	return uint64(first - b.height - 1)
}
