package sim

// Stalls returns the strategies that aim to stop the committee, or one member, while
// the honest links are timely. Each acts until the run ends, and the faulty that
// follow the same one collude.
func Stalls(h History) []Strategy {
	return []Strategy{
		HiddenParent(h), Decoys(h), LeaderBait(h), SendToOne(8), SendToHalf(8),
		StuffedLogs(h), HoardedChains(h), TwinTrees(History{min(h.Depth, 6), h.Bytes / 16}), LaunderedChains(h),
		HoldBackLate(), HoldBackTrickle(), HoldBackJunk(), HoldBackClaims(0), HoldBackClaims(tick),
	}
}
