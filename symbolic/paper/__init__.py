"""The model of Shajin, Krishnamoorthy, Melikov and Sztrik (2022), doi:10.3390/math10203839."""
