#pragma once

#include <algorithm>
#include <utility>

namespace gr::ostbc_blind {

/// Decides when an estimate carried over from the previous frame needs a fresh search.
///
/// A poor fit always does, unless a search has just confirmed that the link is merely noisy.
/// A good fit is checked too, at ever longer intervals, since a wrong solution can fit well.
class search_policy
{
public:
    bool needs_search(bool pilots_agree, bool trusted, float noise_var)
    {
        ++d_age;
        // A frame that is suddenly worse may be damaged, and then can confirm nothing for long.
        if (noise_var > 2 * std::exchange(d_latest_noise_var, noise_var))
            d_interval = 0;
        if (!pilots_agree || d_age >= d_interval)
            return true;
        const bool as_noisy = noise_var < 1.25f * d_noise_var && noise_var > 0.7f * d_noise_var;
        return !trusted && (!as_noisy || d_interval == shortest || d_age >= longest_untrusted);
    }

    /// `confirmed`: the search found nothing better than the estimate carried over.
    void searched(bool confirmed, float noise_var)
    {
        d_interval = confirmed ? std::clamp(8 * d_interval, shortest, longest) : shortest;
        d_noise_var = d_latest_noise_var = noise_var;
        d_age = 0;
    }

private:
    static constexpr int shortest = 4;
    static constexpr int longest = 4096;
    static constexpr int longest_untrusted = 32;

    int d_age = 0;
    int d_interval = shortest;
    float d_noise_var = 0; ///< at the last search
    float d_latest_noise_var = 0;
};

} // namespace gr::ostbc_blind
