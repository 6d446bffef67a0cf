package abcinode

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"

	"github.com/syndtr/goleveldb/leveldb"
	"github.com/syndtr/goleveldb/leveldb/opt"
	"github.com/syndtr/goleveldb/leveldb/util"

	"github.com/odontoceti-bft/odontoceti/consensus/chain"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/wal"
)

// A journal stores a record for each block that the node keeps. The record is the encoding of the block's [state]. It
// is durable before the block's Commit, so after any crash the journal has the height that Info reports. A height may
// be written again, and heights may be missing.
//
// Consecutive records differ little, so each is stored as a patch to an earlier record, which is called its base. The
// heights are divided into eras. Each era has bases of its own, so it can be pruned without regard to the others. These
// are the keys and values of the database:
//
//	'e', era u64, 'b', hash of a record   the record
//	'e', era u64, 'r', height u64         the hash of its base, and its patch
//	'o'                                   the height of the open block: see [journal.begin]
//
// One goroutine writes. Any may call get, at any time.
type journal struct {
	db atomic.Pointer[leveldb.DB]

	// base is the record that the last one was stored as a patch to. patched is the total size of the patches to that
	// base.
	base     []byte
	baseHash crypto.Digest
	baseEra  era
	patched  int
	// interrupted is the block that the last run has left open, or 0.
	interrupted chain.Height
}

// An era is a run of eraHeights heights.
type era uint64

const (
	eraHeights = 1024
	// prunedAtOnce bounds how long pruning holds up a block. It is several eras, so that a backlog shrinks.
	prunedAtOnce = 8 * eraHeights
	openBlockKey = "o"
)

var errJournalClosed = errors.New("the journal is not open")

func eraOf(height chain.Height) era { return era(height / eraHeights) }

func (e era) key() []byte { return binary.BigEndian.AppendUint64([]byte{'e'}, uint64(e)) }

func (e era) baseKey(hash []byte) []byte { return append(append(e.key(), 'b'), hash...) }

func recordKey(height chain.Height) []byte {
	return binary.BigEndian.AppendUint64(append(eraOf(height).key(), 'r'), uint64(height))
}

func (j *journal) open(dir string) error {
	db, err := leveldb.OpenFile(filepath.Join(dir, "records"), nil)
	if errors.Is(err, syscall.EWOULDBLOCK) {
		err = wal.ErrLocked
	}
	if err != nil {
		return fmt.Errorf("opening the journal in %s: %w", dir, err)
	}
	j.db.Store(db)
	open, err := j.read([]byte(openBlockKey))
	if len(open) == 8 {
		j.interrupted = chain.Height(binary.BigEndian.Uint64(open))
	}
	if err == nil {
		err = j.importLog(dir)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("opening the journal in %s: %w", dir, err), j.Close())
	}
	return nil
}

func (j *journal) Close() error { return j.db.Swap(nil).Close() }

// importLog converts the journal of the second release, which was a write-ahead log. It removes the log's segments
// oldest first. So if a crash interrupts it, the remaining segments still have the newest record of each height in
// them.
func (j *journal) importLog(dir string) error {
	files, err := os.ReadDir(dir)
	var segments []string
	for _, file := range files {
		if strings.HasSuffix(file.Name(), ".wal") {
			segments = append(segments, filepath.Join(dir, file.Name()))
		}
	}
	if err != nil || len(segments) == 0 {
		return err
	}
	log, err := wal.Open(dir, wal.Options{ReadOnly: true})
	if err != nil {
		return err
	}
	if err := errors.Join(j.putAll(log), log.Close()); err != nil {
		return err
	}
	for _, segment := range segments {
		if err := os.Remove(segment); err != nil {
			return err
		}
	}
	return nil
}

func (j *journal) putAll(log *wal.Log) error {
	var batch leveldb.Batch
	first, _ := log.Bounds()
	for record, err := range log.Read(first) {
		if err != nil {
			return err
		}
		s, err := decodeState(record)
		if err != nil {
			return fmt.Errorf("a record of the earlier release: %w", err)
		}
		j.add(&batch, s.Height, record)
	}
	return j.db.Load().Write(&batch, &opt.WriteOptions{Sync: true})
}

// put writes the record of a height, and returns once it is durable.
func (j *journal) put(height chain.Height, record []byte) error {
	var batch leveldb.Batch
	j.add(&batch, height, record)
	if err := j.db.Load().Write(&batch, &opt.WriteOptions{Sync: true}); err != nil {
		return fmt.Errorf("writing the journal: %w", err)
	}
	return nil
}

// add puts a record into a write. The record becomes the new base once the patches to the old base have taken twice its
// size.
func (j *journal) add(batch *leveldb.Batch, height chain.Height, record []byte) {
	patch := makePatch(j.base, record)
	j.patched += len(patch)
	if j.base == nil || j.baseEra != eraOf(height) || j.patched > 2*len(record) {
		j.base = record
		j.baseHash = hashRecord(record)
		j.baseEra = eraOf(height)
		j.patched = 0
		patch = makePatch(record, record)
		batch.Put(j.baseEra.baseKey(j.baseHash[:]), record)
	}
	batch.Put(recordKey(height), append(j.baseHash[:], patch...))
}

// read returns nil if there is no such key.
func (j *journal) read(key []byte) ([]byte, error) {
	db := j.db.Load()
	if db == nil {
		return nil, errJournalClosed
	}
	value, err := db.Get(key, nil)
	if errors.Is(err, leveldb.ErrNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, fmt.Errorf("reading the journal: %w", err)
	}
	return value, nil
}

// get returns the record of a height, or nil.
func (j *journal) get(height chain.Height) ([]byte, error) {
	const hashBytes = len(crypto.Digest{})
	value, err := j.read(recordKey(height))
	if len(value) < hashBytes {
		return nil, err
	}
	base, err := j.read(eraOf(height).baseKey(value[:hashBytes]))
	if base == nil { // The era is being pruned.
		return nil, err
	}
	record, err := applyPatch(base, value[hashBytes:])
	if err != nil {
		return nil, fmt.Errorf("record %d of the journal is damaged: %w", height, err)
	}
	return record, nil
}

// state returns the state after a height, or nil if the journal has no record of it.
func (j *journal) state(height chain.Height) (*state, error) {
	record, err := j.get(height)
	if record == nil {
		return nil, err
	}
	s, err := decodeState(record)
	if err != nil {
		return nil, fmt.Errorf("record %d of the journal: %w", height, err)
	}
	return s, nil
}

// prune drops whole eras below a height.
func (j *journal) prune(height chain.Height) error {
	db := j.db.Load()
	var batch leveldb.Batch
	keys := db.NewIterator(&util.Range{Limit: eraOf(height).key()}, nil)
	defer keys.Release()
	for batch.Len() < prunedAtOnce && keys.Next() {
		batch.Delete(keys.Key())
	}
	if err := errors.Join(keys.Error(), db.Write(&batch, nil)); err != nil {
		return fmt.Errorf("pruning the journal: %w", err)
	}
	return nil
}

// begin notes that the application has been given a block and has not committed it. A height of 0 means that there is
// no such block. The note matters only if the application outlives the node. In that case their machine has not
// crashed, so the note needs no sync.
func (j *journal) begin(height chain.Height) error {
	if err := j.db.Load().Put([]byte(openBlockKey), binary.BigEndian.AppendUint64(nil, uint64(height)), nil); err != nil {
		return fmt.Errorf("writing the journal: %w", err)
	}
	return nil
}
