package archive

import (
	"errors"
	"fmt"

	dbm "github.com/cometbft/cometbft-db"
	"github.com/syndtr/goleveldb/leveldb/filter"
	"github.com/syndtr/goleveldb/leveldb/opt"
)

// ownPrefix starts the keys that this package adds to CometBFT's. No query can name such a key.
const ownPrefix = "\x00odontoceti "

var chainKey = []byte(ownPrefix + "chain")

// A database reports each failed read to the archive, because CometBFT's stores mistake some failures for a missing
// record.
type database struct {
	dbm.DB
	fail func(error)
}

// indexOptions tune the index for its usual work: it looks up each new transaction without finding it, and then writes
// many keys for that transaction.
func indexOptions() *opt.Options {
	return &opt.Options{Filter: filter.NewBloomFilter(10), BlockCacheCapacity: 32 << 20, WriteBuffer: 16 << 20}
}

// openDatabase takes nil for goleveldb's default options.
func (a *Archive) openDatabase(name string, options *opt.Options) (*database, error) {
	raw, err := dbm.NewGoLevelDBWithOpts(name, a.config.Dir, options)
	if err != nil {
		return nil, fmt.Errorf("cannot open %s.db, which must be goleveldb and in use by no other process: %w", name, err)
	}
	db := &database{DB: raw, fail: a.life.Fail}
	if err := db.claim(a.config.Chain); err != nil {
		return nil, errors.Join(fmt.Errorf("%s.db: %w", name, err), db.close())
	}
	return db, nil
}

// claim writes the chain's name into an empty database. In any other database, it checks that the name is the same.
func (d *database) claim(chain string) error {
	const advice = "move the data directory away, or reset it, to run this chain here"
	owner, err := d.Get(chainKey)
	switch {
	case err != nil:
		return err
	case string(owner) == chain:
		return nil
	case owner != nil:
		return fmt.Errorf("it is of the chain %q, not of %q; %s", owner, chain, advice)
	}
	keys, err := d.Iterator(nil, nil)
	if err != nil {
		return err
	}
	used := keys.Valid()
	if err := errors.Join(keys.Error(), keys.Close()); err != nil {
		return err
	}
	if used {
		return fmt.Errorf("CometBFT itself has written it, and its blocks cannot be continued; export a genesis, and %s", advice)
	}
	return d.SetSync(chainKey, []byte(chain))
}

func (d *database) Get(key []byte) ([]byte, error) {
	value, err := d.DB.Get(key)
	d.fail(err)
	return value, err
}

func (d *database) Has(key []byte) (bool, error) {
	value, err := d.Get(key)
	return value != nil, err
}

// close does nothing to a database that was never opened, or is closed.
func (d *database) close() error {
	if d == nil || d.DB == nil {
		return nil
	}
	open := d.DB
	d.DB = nil
	return open.Close()
}

// A draft is a database whose writes wait in memory until commit. CometBFT's stores sync in each call. On a draft, any
// number of their calls become one atomic write with one sync. Iterators do not see the waiting writes.
type draft struct {
	dbm.DB
	// writes has nil for a key that is deleted.
	writes map[string][]byte
}

func newDraft(db dbm.DB) *draft { return &draft{db, make(map[string][]byte)} }

func (d *draft) Get(key []byte) ([]byte, error) {
	if value, written := d.writes[string(key)]; written {
		return value, nil
	}
	return d.DB.Get(key)
}

func (d *draft) put(key, value []byte) { d.writes[string(key)] = value }

func (d *draft) Set(key, value []byte) error {
	d.put(key, value)
	return nil
}

func (d *draft) NewBatch() dbm.Batch { return draftBatch(d.put) }

func (d *draft) commit() error {
	batch := d.DB.NewBatch()
	for key, value := range d.writes {
		var err error
		if value == nil {
			err = batch.Delete([]byte(key))
		} else {
			err = batch.Set([]byte(key), value)
		}
		if err != nil {
			return errors.Join(err, batch.Close())
		}
	}
	return errors.Join(batch.WriteSync(), batch.Close())
}

// An eraser is a database that deletes from a draft each key that it is asked to set. Running CometBFT's indexer on an
// eraser therefore undoes the indexing, and this package need not know the indexer's keys.
type eraser struct{ *draft }

func (e eraser) NewBatch() dbm.Batch {
	return draftBatch(func(key, _ []byte) { e.put(key, nil) })
}

// A draftBatch passes each write on at once.
type draftBatch func(key, value []byte)

func (put draftBatch) Set(key, value []byte) error {
	put(key, value)
	return nil
}

func (put draftBatch) Delete(key []byte) error { return put.Set(key, nil) }
func (draftBatch) Write() error                { return nil }
func (draftBatch) WriteSync() error            { return nil }
func (draftBatch) Close() error                { return nil }
