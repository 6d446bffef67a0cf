package chain

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/wal"
)

var errCrash = errors.New("the power is off")

// A fuse crashes a host at a chosen call of its disk or application.
type fuse struct {
	mu sync.Mutex
	// left counts down to the crash, unless it is 0.
	left  int
	blown bool
}

func (f *fuse) step() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.left--; f.left == 0 {
		f.blown = true
	}
	if f.blown {
		return errCrash
	}
	return nil
}

// arm sets the steps that are left, but mends no fuse that has blown.
func (f *fuse) arm(left int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.left = left
}

func (f *fuse) mend() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.left, f.blown = 0, false
}

// A disk loses some of what is not synced when the power fails.
type disk struct {
	fuse *fuse
	// cores has the logs of Cores count as steps too.
	cores   bool
	mu      sync.Mutex
	logs    map[string]*volatile
	removed map[string]bool
	writes  int
}

type volatile struct {
	*wal.Memory
	disk   *disk
	name   string
	synced uint64
	open   bool
}

func (d *disk) Open(name string) (consensus.Storage, error) {
	if err := d.fuse.step(); err != nil {
		return nil, err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.logs[name] == nil {
		d.logs[name] = &volatile{Memory: wal.NewMemory(), disk: d, name: name}
	}
	if d.removed[name] || d.logs[name].open {
		return nil, fmt.Errorf("%s is removed or open", name)
	}
	d.logs[name].open = true
	return d.logs[name], nil
}

func (d *disk) Remove(name string) error {
	if err := d.fuse.step(); err != nil {
		return err
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if l := d.logs[name]; l != nil && l.open {
		return fmt.Errorf("%s is open", name)
	}
	delete(d.logs, name)
	d.removed[name] = true
	return nil
}

func (d *disk) names() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.logs))
}

func (d *disk) written() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.writes
}

// powerOff keeps a random part of what is not synced.
func (d *disk) powerOff(t testing.TB, random *rand.Rand) {
	for _, name := range d.names() {
		l, kept := d.logs[name], wal.NewMemory()
		first, next := l.Bounds()
		records := append(make([][]byte, first), collect(t, l.Read(first))...)
		_, err := kept.Append(records[:l.synced+random.Uint64N(next-l.synced+1)]...)
		require.NoError(t, err)
		require.NoError(t, kept.Trim(first))
		l.Memory = kept
	}
}

func (l *volatile) step() error {
	if strings.HasPrefix(l.name, "epoch-") && !l.disk.cores {
		return nil
	}
	return l.disk.fuse.step()
}

func (l *volatile) Append(records ...[]byte) (uint64, error) {
	if err := l.step(); err != nil {
		return 0, err
	}
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	l.disk.writes += len(records)
	return l.Memory.Append(records...)
}

func (l *volatile) Sync() error {
	if err := l.step(); err != nil {
		return err
	}
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	_, l.synced = l.Bounds()
	return nil
}

func (l *volatile) Trim(before uint64) error {
	return errors.Join(l.Sync(), l.Memory.Trim(before))
}

func (l *volatile) Close() error {
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	l.open = false
	return nil
}
