package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/testsize"
)

var modelSeeds = flag.Uint64("seeds", 0, "how many random histories of receipts to check, in place of the usual number")

// tinySizes give a few dozen blocks several levels.
func tinySizes() sizes {
	return sizes{chunkBytes: 130, batchRecords: 2, pageEntries: 4, mergeRuns: 3, runRecords: 5, syncPages: 3, trimPages: 9}
}

// A version is one put of a height. The state in its header tells it from the others.
type version struct {
	header *format.Header
	list   format.Receipts
}

// A model puts random blocks into a store and into a plain map, and compares the two.
type model struct {
	t      *testing.T
	random *rand.Rand
	rules  *format.Rules
	fuse   *chaintest.Fuse
	disk   *chaintest.Disk
	store  *Store

	// durable has what no crash may take, and unsynced what was put after that, in order.
	durable  map[format.Height]version
	unsynced []version
	// released has the heights that were trimmed after their last put. The store may have those or not.
	released map[format.Height]bool
	ids      []crypto.Digest
	// top is the greatest height so far, and filled is the last that was put in descending order.
	top, filled format.Height
}

func newModel(t *testing.T, seed uint64) *model {
	m := &model{
		t:        t,
		random:   rand.New(rand.NewPCG(seed, 0)),
		rules:    chaintest.Rules(t, chaintest.Genesis(1)),
		fuse:     new(chaintest.Fuse),
		durable:  make(map[format.Height]version),
		released: make(map[format.Height]bool),
	}
	m.disk = chaintest.NewDisk(m.fuse)
	require.NoError(t, m.open())
	return m
}

func (m *model) open() (err error) {
	m.store, err = openSized(m.rules, m.disk, tinySizes())
	return err
}

// newID returns a fresh id, an earlier one, a hot one, or one that shares a prefix with others.
func (m *model) newID() crypto.Digest {
	id := format.ID(binary.BigEndian.AppendUint64(nil, m.random.Uint64()))
	switch m.random.IntN(8) {
	case 0:
		id = crypto.Digest{}
	case 1:
		clear(id[:m.random.IntN(len(id))])
	case 2:
		copy(id[:], slices.Repeat([]byte{0xff}, m.random.IntN(len(id))))
	case 3:
		if len(m.ids) > 0 {
			return m.ids[m.random.IntN(len(m.ids))]
		}
	}
	m.ids = append(m.ids, id)
	return id
}

func (m *model) newHeight() format.Height {
	switch choice := m.random.IntN(20); {
	case choice == 0:
		m.top += 10
		m.filled = m.top
	case choice < 5 && m.filled > 1:
		m.filled--
		return m.filled
	case choice < 8 && m.top > 0:
		return m.top - format.Height(m.random.Uint64N(uint64(min(m.top, 8))))
	default:
		m.top++
	}
	return m.top
}

func (m *model) newVersion() version {
	ids := make([]crypto.Digest, []int{0, 1, 1, 3, 7, 30}[m.random.IntN(6)])
	outcomes := make([]format.Outcome, len(ids))
	for i := range ids {
		ids[i] = m.newID()
		outcomes[i].Code = m.random.Uint32()
		if m.random.IntN(8) == 0 {
			outcomes[i].Data = make([]byte, m.random.IntN(200))
		}
	}
	list, err := format.NewReceipts(ids, outcomes)
	require.NoError(m.t, err)
	h := &format.Header{Head: format.Head{Height: m.newHeight()}}
	binary.BigEndian.PutUint64(h.State[:], m.random.Uint64())
	return version{header: h, list: list}
}

// step does one random thing to the store.
func (m *model) step(trims bool) error {
	switch choice := m.random.IntN(20); {
	case choice < 10:
		v := m.newVersion()
		m.unsynced = append(m.unsynced, v)
		return m.store.PutReceipts(v.header, v.list)
	case choice < 16:
		return m.store.TendIndex()
	case choice < 19 || !trims:
		return m.sync()
	}
	if err := m.sync(); err != nil {
		return err
	}
	height := m.top - min(m.top, format.Height(m.random.IntN(40)))
	for h := range height {
		m.released[h+1] = true
	}
	return m.store.TrimReceipts(height)
}

func (m *model) sync() error {
	err := m.store.SyncReceipts()
	if err == nil {
		m.keep(len(m.unsynced))
	}
	return err
}

// keep makes the first of the unsynced puts durable, and forgets the others.
func (m *model) keep(count int) {
	for _, v := range m.unsynced[:count] {
		m.durable[v.header.Height] = v
		delete(m.released, v.header.Height)
	}
	m.unsynced = nil
}

// crash cuts the power, perhaps again during the start, and learns how many of the unsynced puts have survived.
func (m *model) crash() {
	for {
		m.fuse.Mend()
		require.NoError(m.t, m.disk.PowerOff(m.random))
		m.fuse.Arm(m.random.IntN(60))
		err := m.open()
		if err == nil {
			break
		}
		require.ErrorIs(m.t, err, chaintest.ErrCrash)
	}
	m.fuse.Mend()
	survivors := 0
	for i, v := range m.unsynced {
		h, _, err := m.store.Receipts(v.header.Height)
		require.NoError(m.t, err)
		if h != nil && h.State == v.header.State {
			survivors = i + 1
		}
	}
	m.keep(survivors)
}

// checkBlocks compares the receipts of each height, and returns those that the store has.
func (m *model) checkBlocks() map[format.Height]version {
	want := maps.Clone(m.durable)
	released := maps.Clone(m.released)
	for _, v := range m.unsynced {
		want[v.header.Height] = v
		delete(released, v.header.Height)
	}
	for height := range m.top + 2 {
		h, list, err := m.store.Receipts(height)
		require.NoError(m.t, err)
		if h == nil && released[height] {
			delete(want, height)
		}
		require.Equal(m.t, want[height].header, h, "height %d", height)
		require.Equal(m.t, string(want[height].list), string(list), "height %d", height)
	}
	return want
}

func (m *model) check() {
	blocks := m.checkBlocks()
	occurrences := make(map[crypto.Digest][]*Found)
	for _, height := range slices.Sorted(maps.Keys(blocks)) {
		place := 0
		for receipt := range blocks[height].list.All() {
			occurrences[receipt.ID] = append(occurrences[receipt.ID], &Found{Height: height, Index: place, Outcome: receipt.Outcome})
			place++
		}
	}
	for range min(len(m.ids), 60) {
		id := m.ids[m.random.IntN(len(m.ids))]
		from := format.Height(m.random.Uint64N(uint64(m.top+2)) * m.random.Uint64N(2))
		var want *Found
		if i := slices.IndexFunc(occurrences[id], func(f *Found) bool { return f.Height >= from }); i >= 0 {
			want = occurrences[id][i]
		}
		found, err := m.store.Find(id, from)
		require.NoError(m.t, err)
		require.Equal(m.t, want, found, "%v from height %d", id, from)
	}
}

// survive takes a step, and reports whether the power has failed in it.
func (m *model) survive(trims bool) bool {
	err := m.step(trims)
	if !errors.Is(err, chaintest.ErrCrash) {
		require.NoError(m.t, err)
		return false
	}
	m.crash()
	m.check()
	return true
}

func TestReceiptsAgreeWithAMapThroughRandomHistories(t *testing.T) {
	for seed := range cmp.Or(*modelSeeds, testsize.Pick[uint64](8, 40)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			m := newModel(t, seed)
			for step := range 400 {
				if step%25 == 0 {
					m.check()
					m.fuse.Arm(m.random.IntN(100))
				}
				m.survive(seed%4 > 0)
			}
			m.check()
			require.Contains(t, m.disk.Names(), "index-1")
		})
	}
}

func TestReceiptsSurviveAPowerCutAtEveryCall(t *testing.T) {
	for crashed, call := true, 1; crashed; call++ {
		m := newModel(t, 1)
		m.fuse.Arm(call)
		crashed = false
		for step := range 100 {
			crashed = m.survive(step > 50) || crashed
		}
		m.check()
		if !crashed {
			require.Contains(t, m.disk.Names(), "index-2")
		}
	}
}
