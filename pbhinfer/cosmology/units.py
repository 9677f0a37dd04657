"""Units and fixed constants. Wavenumbers are in 1/Mpc, and masses in solar masses."""

SOLAR_MASS_G = 1.98841e33
EVAPORATION_MASS = 5.145e14 / SOLAR_MASS_G  # lighter PBHs are gone by today
K_REFERENCE = 1.56e13  # 1/Mpc; the paper's horizon mass is 1e20 g there
HZ_PER_WAVENUMBER = 1.54629e-15  # frequency today of k = 1/Mpc
HUBBLE_H = 0.674  # converts h/Mpc and Omega_GW in users' files (Planck 2018, arXiv:1807.06209)
HUBBLE_100 = 3.2407793e-18  # 100 km/s/Mpc, in Hz
YEAR = 365.25 * 86400  # seconds
K_HORIZON_TODAY = 2.2e-4  # 1/Mpc; a_0 H_0
BETA_PRIME_TO_F = 3.81e8  # f = 3.81e8 beta' (M / M_sun)^(-1/2)
G_STAR = 106.75
OMEGA_DM_H2 = 0.12
DARK_MATTER_DENSITY = 6.622e43 / SOLAR_MASS_G  # M_sun / Mpc^3 at OMEGA_DM_H2

MASS_UNITS = {"msun": 1.0, "g": 1 / SOLAR_MASS_G, "kg": 1e3 / SOLAR_MASS_G}  # in M_sun
_PREFIXES = {"p": 1e-12, "n": 1e-9, "u": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9}
FREQUENCY_UNITS = {f"{prefix}Hz": size for prefix, size in _PREFIXES.items()}  # in Hz
