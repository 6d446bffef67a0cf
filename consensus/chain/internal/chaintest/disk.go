package chaintest

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// ErrCrash is what a host's disk and application return once its [Fuse] has blown.
var ErrCrash = errors.New("the power is off")

// A Fuse crashes a host at a chosen call of its disk or application. The zero value never blows.
type Fuse struct {
	mu sync.Mutex
	// left counts down to the crash, unless it is 0.
	left  int
	blown bool
}

// Step counts one call, and returns [ErrCrash] if the fuse has blown.
func (f *Fuse) Step() error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.left--
	if f.left == 0 {
		f.blown = true
	}
	if f.blown {
		return ErrCrash
	}
	return nil
}

// Arm sets the steps that are left, but mends no fuse that has blown.
func (f *Fuse) Arm(left int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.left = left
}

// Mend makes the fuse as new.
func (f *Fuse) Mend() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.left = 0
	f.blown = false
}

// A Disk loses some of what is not synced when the power fails. It refuses to open a log twice, or one that was removed.
type Disk struct {
	// Cores has the calls of the logs of Cores count as steps too.
	Cores bool
	// NeverSyncs names a log whose Sync only pretends.
	NeverSyncs string

	fuse    *Fuse
	mu      sync.Mutex
	logs    map[string]*volatile
	removed map[string]bool
	writes  int
}

// NewDisk returns an empty Disk whose calls are steps of a fuse.
func NewDisk(fuse *Fuse) *Disk {
	return &Disk{fuse: fuse, logs: make(map[string]*volatile), removed: make(map[string]bool)}
}

// Open is that of chain.Disk.
func (d *Disk) Open(name string) (consensus.Storage, error) {
	if err := d.fuse.Step(); err != nil {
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

// Remove is that of chain.Disk.
func (d *Disk) Remove(name string) error {
	if err := d.fuse.Step(); err != nil {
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

// Names returns those of the logs, in order.
func (d *Disk) Names() []string {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.logs))
}

// Written returns how many records were ever appended.
func (d *Disk) Written() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.writes
}

// PowerOff closes the logs, and keeps a random part of what is not synced. Nobody may be using them.
func (d *Disk) PowerOff(random *rand.Rand) error {
	for _, name := range d.Names() {
		if err := d.logs[name].powerOff(random); err != nil {
			return err
		}
	}
	return nil
}

// A volatile is one log of a Disk.
type volatile struct {
	*wal.Memory
	disk   *Disk
	name   string
	synced uint64
	open   bool
}

func (l *volatile) powerOff(random *rand.Rand) error {
	first, next := l.Bounds()
	records := make([][]byte, first)
	for record, err := range l.Read(first) {
		if err != nil {
			return err
		}
		records = append(records, record)
	}
	l.synced += random.Uint64N(next - l.synced + 1)
	l.open = false
	l.Memory = wal.NewMemory()
	_, err := l.Memory.Append(records[:l.synced]...)
	return errors.Join(err, l.Memory.Trim(first))
}

func (l *volatile) step() error {
	if strings.HasPrefix(l.name, "epoch-") && !l.disk.Cores {
		return nil
	}
	return l.disk.fuse.Step()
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
	if err := l.step(); err != nil || l.name == l.disk.NeverSyncs {
		return err
	}
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	_, l.synced = l.Bounds()
	return nil
}

func (l *volatile) Trim(before uint64) error {
	if err := l.Sync(); err != nil {
		return err
	}
	return l.Memory.Trim(before)
}

func (l *volatile) Close() error {
	l.disk.mu.Lock()
	defer l.disk.mu.Unlock()
	l.open = false
	return nil
}
