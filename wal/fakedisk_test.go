package wal

import (
	"bytes"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"sync"

	"github.com/odontoceti-bft/odontoceti/internal/vfs"
)

const sectorSize = 512

// A fakeDisk is a directory on the worst disk that the log claims to survive.
// When it loses power, any subset of the unsynced changes to names remains, and
// each sector of an unsynced block is kept, lost or garbled. A failed sync marks
// blocks clean without writing them, as Linux does.
type fakeDisk struct {
	// hook, if set, precedes each operation that changes something, and may
	// block or fail it.
	hook func(op string) error

	mu      sync.Mutex
	random  *rand.ChaCha8
	names   map[string]*inode
	durable map[string]*inode
	pending []nameChange

	handles, reads, bytesRead, bytesWritten, creations int
}

// A nameChange is a rename, or with an empty name a creation or removal.
type nameChange struct {
	from, to string
	inode    *inode
}

func (c nameChange) apply(names map[string]*inode) {
	if names[c.from] == c.inode {
		delete(names, c.from)
	}
	if c.to != "" {
		names[c.to] = c.inode
	}
}

type inode struct {
	cache, platter []byte
	dirty          map[int]bool // by block
}

func resize(b []byte, size int) []byte {
	return append(b[:min(size, len(b))], make([]byte, max(0, size-len(b)))...)
}

func newFakeDisk(seed int) *fakeDisk {
	return &fakeDisk{random: seeded(seed), names: map[string]*inode{}, durable: map[string]*inode{}}
}

func seeded(seed int) *rand.ChaCha8 {
	var key [32]byte
	le.PutUint64(key[:], uint64(seed))
	return rand.NewChaCha8(key)
}

func (d *fakeDisk) roll(n uint64) uint64 { return d.random.Uint64() % n }

// put places a durable file on the disk.
func (d *fakeDisk) put(name string, b []byte) {
	n := &inode{cache: bytes.Clone(b), platter: bytes.Clone(b), dirty: map[int]bool{}}
	d.names[name] = n
	d.durable[name] = n
}

func (d *fakeDisk) contents() map[string][]byte {
	files := map[string][]byte{}
	for name, n := range d.names {
		files[name] = bytes.Clone(n.cache)
	}
	return files
}

func (d *fakeDisk) losePower() {
	for _, c := range d.pending {
		if d.roll(2) == 0 {
			c.apply(d.durable)
		}
	}
	survivors := d.durable
	d.names = map[string]*inode{}
	d.durable = map[string]*inode{}
	d.pending = nil
	for _, name := range slices.Sorted(maps.Keys(survivors)) {
		d.writeBackBadly(survivors[name])
		d.put(name, survivors[name].platter)
	}
}

func (d *fakeDisk) writeBackBadly(n *inode) {
	if d.roll(4) > 0 {
		n.platter = resize(n.platter, len(n.cache))
	}
	// Rare damage leaves good frames after bad ones, which is the hard case.
	odds := []uint64{2, 4, 16, 1 << 30}[d.roll(4)]
	size := min(len(n.platter), len(n.cache))
	for off := 0; off < size; off += sectorSize {
		if n.dirty[off/blockSize] {
			sector := n.platter[off:min(off+sectorSize, size)]
			switch d.roll(odds) {
			case 0: // lost
			case 1:
				_, _ = d.random.Read(sector)
			default:
				copy(sector, n.cache[off:])
			}
		}
	}
	clear(n.dirty)
}

// do runs the hook, then change, which is told whether the operation fails.
func (d *fakeDisk) do(op string, change func(failed bool)) (err error) {
	if d.hook != nil {
		err = d.hook(op)
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	change(err != nil)
	return err
}

func (d *fakeDisk) changeName(op, from, to string) error {
	missing := false
	err := d.do(op, func(failed bool) {
		c := nameChange{from, to, d.names[from]}
		if from == "" {
			c.inode = &inode{dirty: map[int]bool{}}
			d.creations++
		}
		missing = c.inode == nil
		if !failed && !missing {
			c.apply(d.names)
			d.pending = append(d.pending, c)
		}
	})
	if missing {
		return fs.ErrNotExist
	}
	return err
}

func (d *fakeDisk) Path(name string) string      { return name }
func (d *fakeDisk) Rename(from, to string) error { return d.changeName("rename", from, to) }
func (d *fakeDisk) Remove(name string) error     { return d.changeName("remove", name, "") }
func (d *fakeDisk) SyncParents() error           { return d.do("syncparents", func(bool) {}) }
func (d *fakeDisk) Close() error                 { return nil }

func (d *fakeDisk) List() ([]string, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return slices.Sorted(maps.Keys(d.names)), nil
}

func (d *fakeDisk) Sync() error {
	return d.do("syncdir", func(failed bool) {
		if !failed {
			d.durable = maps.Clone(d.names)
			d.pending = nil
		}
	})
}

func (d *fakeDisk) Open(name string, flag int) (vfs.File, error) {
	if flag&os.O_CREATE != 0 {
		if names, _ := d.List(); slices.Contains(names, name) {
			return nil, fs.ErrExist
		}
		if err := d.changeName("create", "", name); err != nil {
			return nil, err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.names[name] == nil {
		return nil, fs.ErrNotExist
	}
	d.handles++
	return &fakeFile{disk: d, inode: d.names[name]}, nil
}

type fakeFile struct {
	disk *fakeDisk
	*inode
	closed bool
}

func (f *fakeFile) ReadAt(b []byte, off int64) (int, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	if f.closed {
		return 0, fs.ErrClosed
	}
	f.disk.reads++
	f.disk.bytesRead += len(b)
	return bytes.NewReader(f.cache).ReadAt(b, off)
}

func (f *fakeFile) WriteAt(bufs [][]byte, off int64) error {
	return f.disk.do("write", func(failed bool) {
		b := slices.Concat(bufs...)
		start := int(off)
		if failed {
			b = b[:f.disk.roll(uint64(len(b))+1)]
		}
		f.disk.bytesWritten += len(b)
		for i := min(start, len(f.cache)) / blockSize; i*blockSize < start+len(b); i++ {
			f.dirty[i] = true
		}
		f.cache = resize(f.cache, max(len(f.cache), start+len(b)))
		copy(f.cache[start:], b)
	})
}

func (f *fakeFile) Truncate(size int64) error {
	return f.disk.do("truncate", func(failed bool) {
		if !failed {
			f.cache = resize(f.cache, int(size))
		}
	})
}

func (f *fakeFile) Sync() error {
	return f.disk.do("sync", func(failed bool) {
		if failed {
			f.disk.writeBackBadly(f.inode)
			return
		}
		f.platter = resize(f.platter, len(f.cache))
		for i := range f.dirty {
			if off := i * blockSize; off < len(f.cache) {
				copy(f.platter[off:], f.cache[off:min(off+blockSize, len(f.cache))])
			}
		}
		clear(f.dirty)
	})
}

func (f *fakeFile) Size() (int64, error) {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	return int64(len(f.cache)), nil
}

func (f *fakeFile) Close() error {
	f.disk.mu.Lock()
	defer f.disk.mu.Unlock()
	f.closed = true
	f.disk.handles--
	return nil
}
