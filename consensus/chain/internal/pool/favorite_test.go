package pool

import (
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/chaintest"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/format"
	"github.com/odontoceti-bft/odontoceti/consensus/chain/internal/tuning"
)

// endEpoch lets one go by in which some hosts summon, and a block is made that has a transaction of none.
func (r *rig) endEpoch(lasts time.Duration, summoners ...int) {
	for _, host := range summoners {
		r.Summoned(chaintest.Key(host))
	}
	r.now = r.now.Add(lasts)
	r.Delivered(r.now, r.block(nil))
	r.Enter(r.now, r.epochUnder(chaintest.Genesis(6), chaintest.UpTo(6)...))
}

func (r *rig) yields() bool {
	_, until := r.YieldsTo()
	return !until.IsZero()
}

// starvedRig returns one in which host 0 and the favorite have both missed two epochs.
func starvedRig(t *testing.T) (r *rig, favorite int) {
	const brief = 100 * time.Millisecond
	r = newRig(t, 1, format.Format1, tuning.PoolBytes)
	r.endEpoch(time.Hour)
	r.precedence.standings[r.config.Self] = standing{served: r.height}
	r.endEpoch(brief, 0, 3)
	require.Zero(t, r.precedence.favorite, "any busy validator misses one epoch")
	r.endEpoch(brief, 0, 3)
	require.Equal(t, chaintest.Key(3), r.precedence.favorite)
	return r, 3
}

// Faulty stake and the one that goes along may have made the block. Validators of the second release do not yield at all.
func TestAFavoriteThatMissesItsEpochHasOneAloneAndThenLosesItsPlace(t *testing.T) {
	r, favorite := starvedRig(t)
	require.False(t, r.yields(), "the next in line goes along")
	r.endEpoch(time.Second, 0, favorite)
	require.True(t, r.yields())
	r.endEpoch(time.Second, 0, favorite)
	require.Equal(t, r.config.Self, r.precedence.favorite)
}

func TestAFavoriteThatLetsItsTimeRunOutLosesItsPlace(t *testing.T) {
	r, favorite := starvedRig(t)
	r.endEpoch(tuning.LongestYield, 0, favorite)
	require.Equal(t, r.config.Self, r.precedence.favorite)
}

func TestNobodyYieldsAfterALongEpoch(t *testing.T) {
	r := newRig(t, 1, format.Format1, tuning.PoolBytes)
	for range 5 {
		r.endEpoch(tuning.ShortEpoch, 3)
		require.False(t, r.yields())
	}
}
