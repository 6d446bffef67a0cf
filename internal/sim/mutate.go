package sim

import (
	"math/rand/v2"
	"slices"

	"github.com/odontoceti-bft/odontoceti/dag"
	"github.com/odontoceti-bft/odontoceti/internal/dagtest"
)

const maxMoves = 6

// A breeder draws and mutates genomes. It never changes a slice of a parent.
type breeder struct {
	generator
	sizes, seconds []int
}

func newBreeder(seed uint64, sizes, seconds []int) *breeder {
	return &breeder{generator{rng: rand.New(rand.NewPCG(seed, 4))}, sizes, seconds}
}

func (b *breeder) genome() Genome {
	g := Genome{Setting: Setting{Seed: b.rng.Uint64N(1 << 16), Seconds: pick(&b.generator, b.seconds...)}}
	b.seat(&g.Setting, pick(&b.generator, b.sizes...))
	b.space(&g.Setting)
	if b.oneIn(6) {
		g.Setting.Mbit = 100
		g.Moves = b.bank(len(g.Setting.Stakes))
	}
	for range 1 + b.rng.IntN(3) {
		g.Moves = append(g.Moves, b.move())
	}
	return g
}

// bank returns the moves of a [Bank] among n validators. They do harm only together, so no climb would find them.
func (b *breeder) bank(n int) []Move {
	victims := pick(&b.generator, Mask(1)<<b.rng.IntN(n), Mask(1)<<((n-1)/5)-1, b.mask())
	return []Move{
		{Kind: FillBlocks, By: Everyone, When: Always, Count: 32},
		{Kind: Ignore, By: Everyone, To: victims, When: Always, TurnSeconds: b.turn()},
		{Kind: Ignore, By: Everyone, To: Everyone, When: AtLast},
	}
}

func (b *breeder) turn() int { return pick(&b.generator, 0, 0, 0, 1, 3) }

// seat draws the stakes, and gives the faulty as much as the budget allows.
func (b *breeder) seat(t *Setting, n int) {
	t.Stakes = dagtest.Stakes(n)
	t.Faulty = nil
	order := b.rng.Perm(n)
	if b.oneIn(2) { // adjacent seats get consecutive slots
		first := order[0]
		for i := range n {
			order[i] = (first + i) % n
		}
	}
	switch b.rng.IntN(3) {
	case 0: // many light validators fit in the budget
		for _, a := range order[1+b.rng.IntN(n/2):] {
			t.Stakes[a] = 10
		}
	case 1:
		for _, a := range order[1:] {
			t.Stakes[a] = pick[dag.Stake](&b.generator, 1, 1, 2, 3, 5)
		}
	}
	var total dag.Stake
	for _, stake := range t.Stakes {
		total += stake
	}
	budget := (total - 1) / 5
	for _, a := range order {
		if t.Stakes[a] <= budget {
			budget -= t.Stakes[a]
			t.Faulty = append(t.Faulty, dag.Author(a))
		}
	}
}

func (b *breeder) space(t *Setting) {
	t.NearMs = pick(&b.generator, 10, 20, 40, 80)
	t.SpreadMs = pick(&b.generator, 0, 40, 140)
	t.Mbit = pick(&b.generator, 0, 100)
	t.Overlap = 0
	if t.NearMs >= 40 { // nearer, it makes too many blocks to simulate quickly
		t.Overlap = pick(&b.generator, 0, 2, 4)
	}
}

func (b *breeder) mask() Mask {
	return pick(&b.generator, Everyone, Mask(b.rng.Uint64()), Mask(b.rng.Uint64()), ^Mask(1<<b.rng.IntN(6)))
}

func (b *breeder) move() Move {
	g := &b.generator
	return Move{
		Kind: pick(g, moveKinds()...), By: pick(g, Everyone, b.mask()), To: b.mask(),
		When: pick(g, Always, Always, Always, Leading, FirstSlot, AtLast, OnceTrusted, AfterRest), Every: pick(g, 1, 1, 1, 2, 3, 5, 16),
		Ms: pick(g, 0, 30, 100, 240, 420, 480, 520, 600, 1000), Count: pick(g, 1, 2, 8, 30, 150), TurnSeconds: b.turn(),
	}
}

func (b *breeder) mutate(g Genome) Genome {
	g.Moves = slices.Clone(g.Moves)
	for again := true; again; again = b.oneIn(3) {
		i := b.rng.IntN(len(g.Moves))
		switch draw := b.rng.IntN(12); {
		case draw == 0:
			b.seat(&g.Setting, pick(&b.generator, len(g.Setting.Stakes), pick(&b.generator, b.sizes...)))
		case draw == 1:
			b.space(&g.Setting)
		case draw == 2:
			g.Setting.Seed = b.rng.Uint64N(1 << 16)
			g.Setting.Seconds = pick(&b.generator, b.seconds...)
		case draw <= 4 && len(g.Moves) < maxMoves:
			g.Moves = slices.Insert(g.Moves, b.rng.IntN(len(g.Moves)+1), b.move())
		case draw == 5 && len(g.Moves) > 1:
			g.Moves = slices.Delete(g.Moves, i, i+1)
		default:
			b.tweak(&g.Moves[i], len(g.Setting.Stakes))
		}
	}
	return g
}

func (b *breeder) tweak(m *Move, n int) {
	other := b.move()
	switch b.rng.IntN(8) {
	case 0:
		m.Kind = other.Kind
	case 1:
		m.By = other.By
	case 2:
		m.To = other.To
	case 3:
		m.To ^= 1 << b.rng.IntN(min(n, 64))
	case 4:
		m.When = other.When
	case 5:
		m.Every = other.Every
		m.TurnSeconds = other.TurnSeconds
	case 6:
		m.Ms = other.Ms
		m.Count = other.Count
	default:
		m.Ms = max(m.Ms+b.rng.IntN(81)-40, 0)
	}
}
