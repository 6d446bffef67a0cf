package main

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"iter"
	"math"
	"math/bits"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/odontoceti-bft/odontoceti/consensus"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/internal/latency"
)

// A transaction is its origin (u16), its number there (u48), the time of its
// submission (u64), and random bytes that follow from its number.
const (
	headBytes  = 16
	numberBits = 48
	maxSize    = 256 << 10
	padChoices = 1 << 20
)

// A checker makes the transactions, and compares what each validator delivers
// with them and with what the others deliver.
type checker struct {
	size      int
	pad       []byte
	seed      maphash.Seed
	epoch     time.Time
	timedFrom atomic.Int64    // since epoch
	submitted []atomic.Uint64 // by origin
	streams   []stream        // by validator

	mu sync.Mutex
	// commits has what the first validator to reach an index saw there, from
	// index base+1 on. It is dropped once all have passed it.
	commits  []commitMark
	base     consensus.Index
	reached  []consensus.Index // by validator; the maximum once retired
	diverged bool
}

type commitMark struct {
	digest crypto.Digest
	stream uint64
}

type stream struct {
	mu                  sync.Mutex
	seen                [][]uint64 // by origin, a bit for each number
	hash                uint64     // of every head so far, in order
	count               uint64
	duplicated, foreign uint64
	latency             latency.Histogram
}

func newChecker(n, size int) *checker {
	c := &checker{
		size:      size,
		pad:       make([]byte, padChoices+size),
		seed:      maphash.MakeSeed(),
		epoch:     time.Now(),
		submitted: make([]atomic.Uint64, n),
		streams:   make([]stream, n),
		reached:   make([]consensus.Index, n),
	}
	_, _ = rand.NewChaCha8([32]byte{}).Read(c.pad) // never fails
	c.timedFrom.Store(math.MaxInt64)
	for i := range c.streams {
		c.streams[i].seen = make([][]uint64, n)
	}
	return c
}

func (c *checker) body(id uint64) []byte { return c.pad[id*7919%padChoices:][:c.size-headBytes] }

// submit fills tx with the origin's next transaction, which counts as submitted
// if send succeeds. One goroutine at a time submits for an origin.
func (c *checker) submit(origin int, tx []byte, send func() error) error {
	id := uint64(origin)<<numberBits | c.submitted[origin].Load()
	binary.BigEndian.PutUint64(tx, id)
	binary.BigEndian.PutUint64(tx[8:], uint64(time.Since(c.epoch)))
	copy(tx[headBytes:], c.body(id))
	err := send()
	if err == nil {
		c.submitted[origin].Add(1)
	}
	return err
}

// startTiming makes the transactions submitted from now on count for latency.
func (c *checker) startTiming() time.Time {
	now := time.Now()
	c.timedFrom.Store(int64(now.Sub(c.epoch)))
	return now
}

// deliver takes a validator's next commit.
func (c *checker) deliver(validator int, index consensus.Index, digest crypto.Digest, txs iter.Seq[[]byte]) {
	s := &c.streams[validator]
	now := time.Since(c.epoch)
	timedFrom := time.Duration(c.timedFrom.Load())
	s.mu.Lock()
	defer s.mu.Unlock()
	for tx := range txs {
		origin, number, ok := c.identify(tx)
		if !ok {
			s.foreign++
			continue
		}
		s.count++
		s.hash = maphash.Comparable(c.seed, [2]uint64{s.hash, binary.BigEndian.Uint64(tx)})
		s.see(origin, number)
		if at := time.Duration(binary.BigEndian.Uint64(tx[8:])); origin == validator && at >= timedFrom {
			s.latency.Add(now-at, 1)
		}
	}
	c.compare(validator, index, commitMark{digest, s.hash})
}

func originOf(tx []byte) int { return int(binary.BigEndian.Uint64(tx) >> numberBits) }

// identify fails for a transaction that was not submitted.
func (c *checker) identify(tx []byte) (origin int, number uint64, ok bool) {
	if len(tx) != c.size {
		return 0, 0, false
	}
	id := binary.BigEndian.Uint64(tx)
	origin = originOf(tx)
	number = id & (1<<numberBits - 1)
	// The newest may be delivered before its Submit has returned.
	submitted := origin < len(c.submitted) && number <= c.submitted[origin].Load()
	return origin, number, submitted && bytes.Equal(tx[headBytes:], c.body(id))
}

func (s *stream) see(origin int, number uint64) {
	word := number / 64
	bit := uint64(1) << (number % 64)
	for uint64(len(s.seen[origin])) <= word {
		s.seen[origin] = append(s.seen[origin], 0)
	}
	if s.seen[origin][word]&bit != 0 {
		s.duplicated++
	}
	s.seen[origin][word] |= bit
}

func (c *checker) compare(validator int, index consensus.Index, mark commitMark) {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch i := int(index - c.base - 1); {
	case c.reached[validator] == math.MaxUint64:
		return
	case index != c.reached[validator]+1:
		c.diverged = true
		return
	case i == len(c.commits):
		c.commits = append(c.commits, mark)
	case c.commits[i] != mark:
		c.diverged = true
	}
	c.reached[validator] = index
	passed := index
	for _, reached := range c.reached {
		passed = min(passed, reached)
	}
	c.commits = c.commits[passed-c.base:]
	c.base = passed
}

// retire stops expecting commits of a validator.
func (c *checker) retire(validator int) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.reached[validator] = math.MaxUint64
}

func (c *checker) index(validator int) consensus.Index {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.reached[validator]
}

func (c *checker) eachStream(n int, visit func(*stream)) {
	for i := range c.streams[:n] {
		c.streams[i].mu.Lock()
		visit(&c.streams[i])
		c.streams[i].mu.Unlock()
	}
}

// counts returns how many transactions each validator has delivered.
func (c *checker) counts() (counts []uint64) {
	c.eachStream(len(c.streams), func(s *stream) { counts = append(counts, s.count) })
	return counts
}

func (c *checker) latencies() *latency.Histogram {
	all := new(latency.Histogram)
	c.eachStream(len(c.streams), func(s *stream) { all.Merge(&s.latency) })
	return all
}

// A verdict says whether atomic broadcast held.
type verdict struct {
	// Submitted counts the transactions that the surviving validators accepted. Lost
	// and Duplicated are the most that any one survivor missed or repeated.
	Submitted  uint64 `json:"submitted"`
	Lost       uint64 `json:"lost"`
	Duplicated uint64 `json:"duplicated"`
	// Agree means the same commits, the same transactions in the same order, and
	// none that was not submitted.
	Agree bool `json:"agree"`
}

// verdict judges the first validators, which have survived.
func (c *checker) verdict(survivors int) verdict {
	v := verdict{Agree: true}
	for origin := range survivors {
		v.Submitted += c.submitted[origin].Load()
	}
	var hashes []uint64
	c.eachStream(survivors, func(s *stream) {
		var distinct uint64
		for _, words := range s.seen[:survivors] {
			for _, word := range words {
				distinct += uint64(bits.OnesCount64(word))
			}
		}
		hashes = append(hashes, s.hash)
		v.Lost = max(v.Lost, v.Submitted-min(distinct, v.Submitted))
		v.Duplicated = max(v.Duplicated, s.duplicated)
		if s.foreign > 0 || distinct > v.Submitted || s.hash != hashes[0] {
			v.Agree = false
		}
	})
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.diverged {
		v.Agree = false
	}
	return v
}

func (v verdict) err() error {
	if v.Lost > 0 || v.Duplicated > 0 || !v.Agree {
		return fmt.Errorf("atomic broadcast was violated: lost %d, duplicated %d, agree %t", v.Lost, v.Duplicated, v.Agree)
	}
	return nil
}
