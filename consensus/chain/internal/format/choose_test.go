package format_test

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/dag"
)

// A tx is a transaction whose bytes spell its traits. If it is opaque, the application cannot describe it.
type tx struct {
	format.Traits
	salt   uint32
	opaque bool
}

func (t tx) bytes() []byte {
	data := binary.BigEndian.AppendUint64(nil, uint64(t.Weight))
	data = binary.BigEndian.AppendUint64(data, uint64(t.Sequence))
	data = binary.BigEndian.AppendUint32(data, t.salt)
	if t.opaque {
		return append(append(data, 1), t.Sender...)
	}
	return append(append(data, 0), t.Sender...)
}

// An offer is a transaction as one proposer has had it ordered.
type offer struct {
	tx
	proposer dag.Author
	stamp    format.Stamp
	priority format.Priority
}

// A bench makes the blocks of a chain with a builder, a window and an application.
type bench struct {
	t      testing.TB
	rules  *format.Rules
	at     format.Place
	window *format.Window
	next   map[string]format.Sequence
	// calls counts those of the application, and failure is what NextSequence returns.
	calls   int
	failure error
	salt    uint32
}

func newBench(t testing.TB, validators, window int, maxWeight format.Weight, height format.Height) *bench {
	g := chaintest.Genesis(validators)
	g.Format = format.Format2
	g.Window = window
	g.MaxBlockWeight = maxWeight
	rules := chaintest.Rules(t, g)
	at := rules.Start()
	at.Height = height
	return &bench{t: t, rules: rules, at: at, window: rules.NewWindow(height), next: make(map[string]format.Sequence)}
}

func (b *bench) Describe(data []byte) (format.Traits, bool) {
	b.calls++
	return format.Traits{
		Weight:   format.Weight(binary.BigEndian.Uint64(data)),
		Sequence: format.Sequence(binary.BigEndian.Uint64(data[8:])),
		Sender:   string(data[21:]),
	}, data[20] == 0
}

func (b *bench) NextSequence(sender string) (format.Sequence, error) {
	b.calls++
	return b.next[sender], b.failure
}

// offer returns a transaction that was never seen before, with a fresh stamp.
func (b *bench) offer(proposer int, traits format.Traits) offer {
	b.salt++
	return offer{tx: tx{Traits: traits, salt: b.salt}, proposer: dag.Author(proposer), stamp: format.StampOf(b.at.Height)}
}

func (b *bench) envelope(o offer) []byte {
	return b.rules.AppendEnvelope(nil, format.Label{Stamp: o.stamp, Priority: o.priority}, string(o.bytes()))
}

func (b *bench) draft(offers []offer) *format.Draft {
	commit := format.Commit{Index: b.at.Commit + 1, Time: b.at.Time + dag.Time(time.Second)}
	for _, o := range offers {
		commit.Proposals = append(commit.Proposals, chaintest.Proposal(o.proposer, b.envelope(o)))
	}
	for witness := range b.rules.Validators {
		commit.Proposals = append(commit.Proposals, chaintest.Proposal(dag.Author(witness), format.Tick()))
	}
	return format.NewBuilder(b.at).Add(commit)
}

// block chooses and applies the next, and requires that no sender's numbers have a gap.
func (b *bench) block(offers []offer) format.Choice {
	d := b.draft(offers)
	choice, err := d.Choose(b.at, b.window, b)
	require.NoError(b.t, err)
	for i, t := range choice.Transactions {
		traits, _ := b.Describe(t.Data)
		if choice.IDs[i] != format.ID(t.Data) || (traits.Sender != "" && traits.Sequence != b.next[traits.Sender]) {
			b.t.Fatalf("transaction %d of block %d is out of sequence, or has another id", i, d.Height)
		}
		b.next[traits.Sender]++
	}
	b.window.Advance(choice.IDs)
	b.at = b.at.Epoch.After(d.Head)
	b.at.Debts = choice.Debts
	return choice
}

func has(choice format.Choice, o offer) bool {
	return slices.Contains(choice.IDs, format.ID(o.bytes()))
}

// randomOffers returns new transactions, and copies of those that were seen. Some are early, late, stale, heavy or opaque.
func (b *bench) randomOffers(random *rand.Rand, seen *[]tx) []offer {
	offers := make([]offer, 1+random.IntN(40))
	for i := range offers {
		traits := format.Traits{Weight: format.Weight(random.Uint64N(uint64(b.rules.BlockWeight())+2) >> random.IntN(7))}
		if random.IntN(3) > 0 {
			traits.Sender = fmt.Sprint(random.IntN(3))
			traits.Sequence = b.next[traits.Sender] + format.Sequence(random.IntN(6)) - 1
		}
		o := b.offer(random.IntN(len(b.rules.Validators)), traits)
		o.priority = format.Priority(random.IntN(3) - 1)
		switch random.IntN(20) {
		case 0:
			o.opaque = true
		case 1:
			o.Weight = math.MaxUint64
		case 2, 3:
			o.stamp += format.Stamp(3 - random.IntN(b.rules.Window+6))
		}
		if len(*seen) > 0 && random.IntN(2) == 0 {
			o.tx = (*seen)[len(*seen)-1-random.IntN(len(*seen))>>random.IntN(8)]
		} else {
			*seen = append(*seen, o.tx)
		}
		offers[i] = o
	}
	return offers
}

func TestChooseAgreesWithTheModel(t *testing.T) {
	var repeats int
	for seed := range uint64(150) {
		random := rand.New(rand.NewPCG(seed, 0))
		maxWeight := []format.Weight{0, 1, 30, 1000, 1 << 50}[seed%5]
		window := []int{16, 17, 100_000}[seed%3]
		start := []format.Height{0, math.MaxUint32 - 20}[seed%2] // Stamps wrap around.
		b := newBench(t, 1+random.IntN(7), window, maxWeight, start)
		m := &model{
			validators: len(b.rules.Validators), window: window, maxWeight: maxWeight, height: start + 1,
			heights: make(map[string]format.Height), next: make(map[string]format.Sequence),
			debts: make([]format.Weight, len(b.rules.Validators)),
		}
		var seen []tx
		applied := make(map[string]format.Height)
		for range 40 {
			offers := b.randomOffers(random, &seen)
			want, charged := m.choose(offers)
			got := b.block(offers)
			require.Equal(t, want, got.Transactions, "seed %d", seed)
			require.Equal(t, charged, got.Weights, "seed %d", seed)

			var total format.Weight
			for _, picked := range got.Transactions {
				if last, found := applied[string(picked.Data)]; found {
					require.Greater(t, b.at.Height-last, format.Height(window), "seed %d", seed)
					repeats++
				}
				applied[string(picked.Data)] = b.at.Height
				traits, _ := b.Describe(picked.Data)
				total += b.rules.Weigh(traits.Weight)
			}
			require.LessOrEqual(t, total, b.rules.BlockWeight(), "seed %d", seed)
			for _, o := range offers {
				last, found := applied[string(o.bytes())]
				if b.window.Has(format.ID(o.bytes())) != (found && b.at.Height-last < format.Height(window)) {
					t.Fatalf("seed %d: the window has what was left out, or lacks what was not", seed)
				}
			}
		}
	}
	require.Positive(t, repeats, "some have come again after their window")
}

func TestUnusedSharesGoToTheOthers(t *testing.T) {
	b := newBench(t, 6, 16, 600, 0)
	for range 12 {
		var offers []offer
		for proposer, count := range []int{0, 2, 100, 100, 0, 4} {
			for range count {
				offers = append(offers, b.offer(proposer, format.Traits{Weight: 10}))
			}
		}
		require.Equal(t, []format.Weight{0, 20, 270, 270, 0, 40}, b.block(offers).Weights)
	}
}

func TestNoFaultyProposerTakesAnHonestOnesShare(t *testing.T) {
	const validators, share, heaviest = 6, 100, 12
	attacks := map[string]func(b *bench, honest []offer) []offer{
		"heavy": func(b *bench, _ []offer) []offer {
			return []offer{b.offer(0, format.Traits{Weight: share}), b.offer(0, format.Traits{Weight: 5 * share})}
		},
		"all of a block": func(b *bench, _ []offer) []offer {
			return []offer{b.offer(0, format.Traits{Weight: validators * share})}
		},
		"copies": func(_ *bench, honest []offer) []offer { return honest },
		"early copies": func(_ *bench, honest []offer) []offer {
			slices.Reverse(honest)
			return honest
		},
		"copies after a long queue": func(b *bench, honest []offer) (queue []offer) {
			for range 1000 {
				queue = append(queue, b.offer(0, format.Traits{}))
			}
			return append(queue, honest...)
		},
		"stale copies": func(b *bench, honest []offer) []offer {
			for i := range honest {
				honest[i].stamp -= format.Stamp(b.rules.Window)
			}
			return append(honest, b.offer(0, format.Traits{}))
		},
	}
	for name, attack := range attacks {
		random := rand.New(rand.NewPCG(1, 2))
		b := newBench(t, validators, 16, validators*share, 100)
		var heavyFirstPicks int
		for range 60 {
			var honest []offer
			for p := 1; p < validators; p++ {
				sender := fmt.Sprint(p)
				for i := range format.Sequence(share) {
					traits := format.Traits{Weight: 1 + format.Weight(random.IntN(heaviest)), Sender: sender, Sequence: b.next[sender] + i}
					honest = append(honest, b.offer(p, traits))
				}
			}
			faulty := attack(b, slices.Clone(honest))
			for i := range faulty {
				faulty[i].proposer = 0
			}
			choice := b.block(append(faulty, honest...))
			if first, _ := b.Describe(choice.Transactions[0].Data); first.Weight > share {
				heavyFirstPicks++
				continue
			}
			got := make([]format.Weight, validators)
			for _, o := range honest {
				if has(choice, o) {
					got[o.proposer] += o.Weight
				}
			}
			require.GreaterOrEqual(t, slices.Min(got[1:]), format.Weight(share-heaviest), name)
		}
		require.LessOrEqual(t, heavyFirstPicks, 60/validators+1, name)
	}
}

// The faulty proposer tries to have both its share of each block, and all of the block in which it has the first pick.
func TestAFirstPickIsPaidForByLaterShares(t *testing.T) {
	const validators, share, blocks = 6, 10, 120
	for _, heavy := range []format.Weight{share + 1, 3 * share, validators * share} {
		b := newBench(t, validators, 16, validators*share, 0)
		got := make([]format.Weight, validators)
		for range blocks {
			offers := []offer{b.offer(0, format.Traits{Weight: heavy})}
			for i := range validators * validators * share {
				offers = append(offers, b.offer(i%validators, format.Traits{Weight: 1}))
			}
			for p, weight := range b.block(offers).Weights {
				got[p] += weight
			}
		}
		require.LessOrEqual(t, got[0], blocks*share+heavy)
		require.GreaterOrEqual(t, slices.Min(got[1:]), blocks*share-heavy)
	}
}

func TestWhatOutweighsAShareHoldsUpNoOther(t *testing.T) {
	b := newBench(t, 6, 16, 60, 0)
	for range 12 {
		offers := []offer{b.offer(0, format.Traits{Weight: 60})}
		for i := range 6 * 20 {
			offers = append(offers, b.offer(i%6, format.Traits{Weight: 1}))
		}
		owes := len(b.at.Debts) > 0
		if choice := b.block(offers); !owes {
			require.GreaterOrEqual(t, choice.Weights[0], format.Weight(10))
		}
	}
}

// busy returns more light transactions from each of the others than a block holds.
func (b *bench) busy(except int) (offers []offer) {
	for p := range b.rules.Validators {
		if p != except {
			offers = append(offers, b.offer(p, format.Traits{Weight: 1}), b.offer(p, format.Traits{Weight: b.rules.BlockWeight()}))
		}
	}
	return offers
}

func TestATransactionOfTheFullWeightGetsIn(t *testing.T) {
	for _, validators := range []int{2, 6, 11} {
		b := newBench(t, validators, 16, 100, 0)
		for every := 1; every <= 8; every++ {
			proposer := every % validators
			for range 8 {
				for tries := 1; ; tries++ {
					require.LessOrEqual(t, tries, max(3, every)*validators, "%d validators, in every %d blocks", validators, every)
					for range every - 1 {
						b.block(b.busy(proposer))
					}
					full := b.offer(proposer, format.Traits{Weight: 100})
					if has(b.block(append(b.busy(proposer), full)), full) {
						break
					}
				}
			}
		}
	}
}

// With overlap, a proposer's later transaction may be ordered first.
func TestTheFirstPickIsNotSpentOnWhatIsOutOfSequence(t *testing.T) {
	b := newBench(t, 6, 16, 100, 0)
	b.next["a"] = 4
	for range 3 * 6 {
		used := b.offer(0, format.Traits{Weight: 1, Sender: "a", Sequence: 3})
		early := b.offer(0, format.Traits{Weight: 1, Sender: "a", Sequence: 5})
		full := b.offer(0, format.Traits{Weight: 100, Sender: "a", Sequence: 4})
		if has(b.block(append(b.busy(0), used, early, full)), full) {
			return
		}
	}
	t.Fatal("it never got in")
}

// A quadratic step would take these minutes.
func TestTheApplicationIsAskedTwiceAtMostForEachCandidateOfAHugeBlock(t *testing.T) {
	const count = 60_000
	for name, shape := range map[string]func(i int) (traits format.Traits, salt int){
		"descending": func(i int) (format.Traits, int) {
			return format.Traits{Sender: "a", Sequence: format.Sequence(count - 1 - i)}, 0
		},
		"copies that wait": func(i int) (format.Traits, int) {
			return format.Traits{Sender: "a", Sequence: format.Sequence(min(1, count-1-i))}, 0
		},
		"rivals that wait": func(i int) (format.Traits, int) {
			return format.Traits{Sender: "a", Sequence: format.Sequence(min(1, count-1-i))}, i
		},
		"a sender each":    func(i int) (format.Traits, int) { return format.Traits{Sender: fmt.Sprint(i)}, 0 },
		"copies too heavy": func(int) (format.Traits, int) { return format.Traits{Weight: math.MaxUint64}, 0 },
		"gaps that stay open": func(i int) (format.Traits, int) {
			return format.Traits{Sender: "a", Sequence: format.Sequence(2 * i)}, 0
		},
	} {
		b := newBench(t, 50, 16, 1_000_000, 0)
		offers := make([]offer, count)
		for i := range offers {
			traits, salt := shape(i)
			offers[i] = offer{tx: tx{Traits: traits, salt: uint32(salt)}, proposer: dag.Author(i * 50 / count)}
		}
		_, err := b.draft(offers).Choose(b.at, b.window, b)
		require.NoError(t, err)
		require.LessOrEqual(t, b.calls, 2*count, name)
	}
}

func TestAFailureOfTheApplicationEndsTheChoice(t *testing.T) {
	b := newBench(t, 1, 16, 0, 0)
	b.failure = errors.New("the disk is full")
	_, err := b.draft([]offer{b.offer(0, format.Traits{Sender: "a"})}).Choose(b.at, b.window, b)
	require.ErrorIs(t, err, b.failure)
}

func TestABlockHasFewerThanTwiceItsRoomOfTransactions(t *testing.T) {
	const largestReceipt = 32 + 4 + 4 + format.MaxOutcomeBytes
	for _, window := range []int{16, 600, 99_999, 100_000} {
		room := format.Weight(10_000_000 / window)
		for _, maxWeight := range []format.Weight{0, 1, room - 1, room, 2*room - 1, 2 * room, 3*room - 1, 1 << 50} {
			b := newBench(t, 1, window, maxWeight, 0)
			most := b.rules.BlockWeight() / b.rules.Weigh(0)
			require.Less(t, most, 2*room)
			require.GreaterOrEqual(t, most, min(room, b.rules.BlockWeight()))
			require.Less(t, uint64(most)*largestReceipt, uint64(math.MaxInt32))
			if room == 100 {
				offers := make([]offer, 300)
				for i := range offers {
					offers[i] = b.offer(0, format.Traits{})
				}
				require.Len(t, b.block(offers).Transactions, int(most))
			}
		}
	}
}
