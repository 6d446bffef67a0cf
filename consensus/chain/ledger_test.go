package chain

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A ledger is an application that keeps its blocks. The transaction "set 1 2 3" names the next
// validators by host, and "set 1*5" gives one more stake. "amend" and some JSON names the next settings.
type ledger struct {
	fuse *chaintest.Fuse
	mu   sync.Mutex
	// blocks start after base, which is that of a snapshot.
	base    Height
	blocks  []*Block
	results map[Height]Result
	// directory has the addresses by host, if they are real.
	directory []Validator
	// outcomes gives each transaction an Outcome that depends on its bytes.
	outcomes bool
	// corrupt may change a result.
	corrupt func(*Block, *Result)
}

func (l *ledger) Last(context.Context) (Height, Result, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	height := l.base + Height(len(l.blocks))
	return height, l.results[height], nil
}

func (l *ledger) Apply(ctx context.Context, b *Block) (Result, error) {
	if err := l.fuse.Step(); err != nil {
		return Result{}, err
	}
	height, last, _ := l.Last(ctx)
	if b.Height != height+1 {
		return Result{}, fmt.Errorf("got block %d after block %d", b.Height, height)
	}
	result := Result{State: crypto.Hash("ledger", append(last.State[:], b.Hash[:]...))}
	for _, tx := range b.Transactions {
		if l.outcomes {
			result.Outcomes = append(result.Outcomes, Outcome{Code: uint32(len(tx.Data)), Data: tx.Data[:min(len(tx.Data), 1024)]})
		}
		if text, found := strings.CutPrefix(string(tx.Data), "amend "); found {
			result.Settings = new(Settings)
			if err := json.Unmarshal([]byte(text), result.Settings); err != nil {
				return Result{}, err
			}
		}
		if hosts, found := strings.CutPrefix(string(tx.Data), "set"); found {
			result.Validators = []Validator{}
			for _, field := range strings.Fields(hosts) {
				host, stake, _ := strings.Cut(field, "*")
				i, _ := strconv.Atoi(host)
				more, _ := strconv.Atoi(stake)
				v := validatorsOf(i)[0]
				if l.directory != nil {
					v = l.directory[i]
				}
				v.Stake = dag.Stake(max(more, 1))
				result.Validators = append(result.Validators, v)
			}
		}
	}
	if l.corrupt != nil {
		l.corrupt(b, &result)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.blocks = append(l.blocks, b)
	l.results[b.Height] = result
	return result, l.fuse.Step()
}

func (l *ledger) all() []*Block {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.blocks)
}

// restore gives l the state that from had at a height.
func (l *ledger) restore(from *ledger, height Height) {
	from.mu.Lock()
	defer from.mu.Unlock()
	l.base = height
	l.blocks = nil
	l.results = map[Height]Result{height: from.results[height]}
}

// counts returns how often each transaction was applied.
func (l *ledger) counts() map[string]int {
	counts := make(map[string]int)
	for _, b := range l.all() {
		for _, tx := range b.Transactions {
			counts[string(tx.Data)]++
		}
	}
	return counts
}
