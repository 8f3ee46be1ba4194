//! Which worker holds which chunk: a function of the workers and of what they have, which moves as little as it can.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use super::WorkerId;

/// A worker, as the placement of one kernel sees it.
pub(super) struct Candidate<'a> {
    pub threads: u32,
    /// In bytes.
    pub room: u64,
    pub loaded: &'a [u32],
    pub held: &'a [u32],
}

/// Workers that hold one whole copy between them.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Group {
    /// Ascending. Some may own nothing, and only lead.
    pub members: Vec<WorkerId>,
    /// Of each chunk.
    pub owners: Vec<WorkerId>,
}

type Candidates<'a> = BTreeMap<WorkerId, Candidate<'a>>;

/// Puts every candidate in one of up to `copies` groups, or returns the bytes that find no room.
///
/// A product reads each byte of a chunk once, so the `sizes` are the chunks' costs too.
pub(super) fn place(
    sizes: &[u64],
    candidates: &Candidates<'_>,
    before: &[Group],
    copies: usize,
) -> Result<Vec<Group>, u64> {
    let (total, largest) =
        (sizes.iter().copied().fold(0, u64::saturating_add), sizes.iter().copied().fold(1, u64::max));
    // What a worker is sure to take, in whichever order the chunks come. Up to a chunk of its room may stay empty.
    let is_even = sizes.iter().all(|&size| size == largest);
    let sure = |room: u64| match () {
        () if room >= total => total,
        () if is_even => room - room % largest,
        () => room.saturating_sub(largest - 1),
    };
    let capacities: BTreeMap<_, _> = candidates.iter().map(|(&id, candidate)| (id, sure(candidate.room))).collect();
    let capacity = capacities.values().copied().fold(0, u64::saturating_add);
    if capacity < total {
        return Err(total - capacity);
    }
    let teams = form_teams(total, (candidates, &capacities), before, copies.max(1));
    Ok(teams.into_iter().map(|members| Group { owners: choose_owners(sizes, &members, candidates), members }).collect())
}

fn form_teams(
    total: u64,
    (candidates, capacities): (&Candidates<'_>, &BTreeMap<WorkerId, u64>),
    before: &[Group],
    copies: usize,
) -> Vec<Vec<WorkerId>> {
    let capacity = |team: &[WorkerId]| team.iter().map(|id| capacities[id]).fold(0, u64::saturating_add);
    let survivors = before
        .iter()
        .map(|group| group.members.iter().copied().filter(|id| candidates.contains_key(id)).collect::<Vec<_>>());
    let mut teams: Vec<_> = survivors.filter(|team| capacity(team) >= total).take(copies).collect();
    let placed: BTreeSet<_> = teams.iter().flatten().copied().collect();
    let mut spare: Vec<_> = candidates.keys().copied().filter(|id| !placed.contains(id)).collect();

    // Members that a team can do without may make a new one with the spare workers. Otherwise they go back.
    let mut home = BTreeMap::new();
    if teams.len() < copies {
        for (index, team) in teams.iter_mut().enumerate() {
            let mut room = capacity(team);
            while let Some(id) = team.pop_if(|id| room.saturating_sub(capacities[id]) >= total) {
                room -= capacities[&id];
                home.insert(id, index);
                spare.push(id);
            }
        }
    }
    let (mut forming, mut room) = (Vec::new(), 0);
    for id in spare {
        forming.push(id);
        room = capacities[&id].saturating_add(room);
        if room >= total && teams.len() < copies {
            teams.push(std::mem::take(&mut forming));
            room = 0;
        }
    }
    let mut threads: Vec<u64> =
        teams.iter().map(|team| team.iter().map(|id| u64::from(candidates[id].threads)).sum()).collect();
    for id in forming {
        let weakest = || (0..threads.len()).min_by_key(|&team| threads[team]).expect("the candidates fit one team");
        let team = home.get(&id).copied().unwrap_or_else(weakest);
        teams[team].push(id);
        threads[team] += u64::from(candidates[&id].threads);
    }
    teams.iter_mut().for_each(|team| team.sort_unstable());
    teams
}

fn choose_owners(sizes: &[u64], members: &[WorkerId], candidates: &Candidates<'_>) -> Vec<WorkerId> {
    let team: Vec<_> = members.iter().map(|id| &candidates[id]).collect();
    let had: Vec<u64> =
        team.iter().map(|member| member.held.iter().filter_map(|&chunk| sizes.get(chunk as usize)).sum()).collect();
    // The member that would be done with a chunk soonest; among equals, one that has more already.
    let soonest = |loads: &[u64], size: u64| {
        let turn = |&member: &usize| {
            ((u128::from(loads[member] + size) << 32) / u128::from(team[member].threads), loads[member] >= had[member])
        };
        let roomy = (0..team.len()).filter(|&member| team[member].room - loads[member] >= size);
        roomy.min_by_key(turn).expect("the team has room")
    };
    let (mut falling, mut quotas) = (Vec::from_iter(0..sizes.len()), vec![0; team.len()]);
    falling.sort_by_key(|&chunk| Reverse(sizes[chunk]));
    for &chunk in &falling {
        let member = soonest(&quotas, sizes[chunk]);
        quotas[member] += sizes[chunk];
    }

    let (mut owners, mut loads) = (vec![None; sizes.len()], vec![0; team.len()]);
    for already_loaded in [true, false] {
        for (member, candidate) in team.iter().enumerate() {
            for chunk in
                (if already_loaded { candidate.loaded } else { candidate.held }).iter().map(|&chunk| chunk as usize)
            {
                if owners.get(chunk) == Some(&None) && loads[member] + sizes[chunk] <= quotas[member] {
                    (owners[chunk], loads[member]) = (Some(member), loads[member] + sizes[chunk]);
                }
            }
        }
    }
    for chunk in falling {
        if owners[chunk].is_none() {
            let within_quota = (0..team.len()).find(|&member| loads[member] + sizes[chunk] <= quotas[member]);
            let member = within_quota.unwrap_or_else(|| soonest(&loads, sizes[chunk]));
            (owners[chunk], loads[member]) = (Some(member), loads[member] + sizes[chunk]);
        }
    }
    owners.into_iter().flatten().map(|member| members[member]).collect()
}
