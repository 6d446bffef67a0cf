package format

import (
	"hash/maphash"
	"math/rand/v2"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAnIDSetAnswersAsAMapDoes(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	set := idSet{seed: maphash.MakeSeed()}
	model := make(map[shortID]bool)
	for range 200_000 {
		id := shortID{1, byte(random.IntN(256)), byte(random.IntN(16))}
		require.True(t, model[id] == set.has(id))
		model[id] = random.IntN(3) > 0
		if model[id] {
			set.add(id)
		} else {
			set.remove(id)
		}
	}
	count := 0
	for _, in := range set.shards {
		count += in.count
	}
	for _, there := range model {
		if there {
			count--
		}
	}
	require.Zero(t, count)
}
