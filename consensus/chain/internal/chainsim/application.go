package chainsim

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/crypto"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// An application hashes the blocks, and stores its state only now and then.
// With [Config.Payments] it is also a Describer and an Admitter.
type application struct {
	host *host
	// results are by height, from 0. Those up to stored survive a crash.
	results []format.Result
	stored  format.Height
	// used has, for each sender and by number, the height that has used the number.
	used map[string][]format.Height
	// afterApply, unless it is nil, is called once a block has had its effects.
	afterApply func()
}

// These are the codes of a payment's outcome.
const (
	codePaid = iota
	codeOutOfSequence
	codeExpired
)

var errExpired = errors.New("the payment has expired")

func newApplication(h *host) application {
	return application{host: h, results: make([]format.Result, 1), used: make(map[string][]format.Height)}
}

func (a *application) height() format.Height { return format.Height(len(a.results) - 1) }

func (a *application) next(sender string) format.Sequence {
	return format.Sequence(len(a.used[sender]))
}

func (a *application) Last(context.Context) (format.Height, format.Result, error) {
	return a.height(), a.results[a.height()], nil
}

func (a *application) Apply(_ context.Context, block *format.Block) (format.Result, error) {
	h := a.host
	if err := h.fuse.Step(); err != nil {
		return format.Result{}, err
	}
	if block.Height != a.height()+1 {
		return format.Result{}, fmt.Errorf("the application got block %d after block %d", block.Height, a.height())
	}
	result := a.execute(block)
	a.results = append(a.results, result)
	if h.world.random.IntN(2) == 0 {
		a.stored = block.Height
	}
	if h.fault == nil {
		h.world.oracle.applied(h, block, result)
	}
	if a.afterApply != nil {
		a.afterApply()
	}
	return result, h.fuse.Step()
}

func (a *application) execute(block *format.Block) format.Result {
	w := a.host.world
	before := a.results[a.height()].State
	hash := block.Hash()
	result := format.Result{State: crypto.Hash("simulated state", append(before[:], hash[:]...))}
	for _, tx := range block.Transactions {
		if validators, found := w.changes[string(tx.Data)]; found {
			result.Validators = validators
		}
		if settings, found := w.amendments[string(tx.Data)]; found && settings.Format >= block.Format {
			result.Settings = settings
		}
		if w.config.Payments {
			result.Outcomes = append(result.Outcomes, a.pay(parsePayment(string(tx.Data))))
		}
	}
	if w.config.Rewards {
		result.Validators = a.reward(result.Validators, block)
	}
	return result
}

// reward gives the newest validators equal stakes that depend on the height. named are those of the block's transactions, or nil.
func (a *application) reward(named []format.Validator, block *format.Block) []format.Validator {
	if named == nil {
		named = a.results[a.height()].Validators
	}
	if named == nil {
		named = block.Validators
	}
	rewarded := slices.Clone(named)
	for i := range rewarded {
		rewarded[i].Stake = dag.Stake(block.Height)
	}
	return rewarded
}

// pay takes only the sender's next number, and uses that up even if the payment fails.
func (a *application) pay(p Payment) format.Outcome {
	if p.Sender != "" && p.Sequence != a.next(p.Sender) {
		return format.Outcome{Code: codeOutOfSequence}
	}
	if p.Sender != "" {
		a.used[p.Sender] = append(a.used[p.Sender], a.height()+1)
	}
	if p.expired(a.height()) {
		return format.Outcome{Code: codeExpired}
	}
	return format.Outcome{Code: codePaid, Data: fmt.Append(nil, p.Sender, p.Sequence, p.Fee)}
}

func (a *application) Describe(tx []byte) (format.Traits, error) {
	p := parsePayment(string(tx))
	return format.Traits{Weight: p.Weight, Sender: p.Sender, Sequence: p.Sequence}, nil
}

// NextSequence heeds its context, as a query of a database does.
func (a *application) NextSequence(ctx context.Context, sender string) (format.Sequence, error) {
	return a.next(sender), ctx.Err()
}

func (a *application) Admit(_ context.Context, tx []byte) (format.Priority, error) {
	p := parsePayment(string(tx))
	if p.expired(a.height()) {
		return 0, errExpired
	}
	return p.Fee, nil
}

// rollBack forgets the blocks that are not stored.
func (a *application) rollBack() {
	a.results = a.results[:a.stored+1]
	for sender, heights := range a.used {
		a.used[sender] = slices.DeleteFunc(heights, func(height format.Height) bool { return height > a.stored })
	}
}

// restore takes the state after a block from what the oracle has seen.
func (a *application) restore(o *oracle, height format.Height) {
	a.results = slices.Clone(o.results)
	clear(a.used)
	for sender, uses := range o.ledger.uses {
		for _, u := range uses {
			a.used[sender] = append(a.used[sender], u.height)
		}
	}
	a.stored = height
	a.rollBack()
}
